// Arrow's types: their format strings, their layouts, and their tables in a schema.
#include "arrow.h"

static const Type types[] = {
    {"C", TYPE_INT, LAYOUT_FIXED, 1, {8, 0}},
    {"c", TYPE_INT, LAYOUT_FIXED, 1, {8, 1}},
    {"S", TYPE_INT, LAYOUT_FIXED, 2, {16, 0}},
    {"s", TYPE_INT, LAYOUT_FIXED, 2, {16, 1}},
    {"I", TYPE_INT, LAYOUT_FIXED, 4, {32, 0}},
    {"i", TYPE_INT, LAYOUT_FIXED, 4, {32, 1}},
    {"L", TYPE_INT, LAYOUT_FIXED, 8, {64, 0}},
    {"l", TYPE_INT, LAYOUT_FIXED, 8, {64, 1}},
    {"e", TYPE_FLOAT, LAYOUT_FIXED, 2, {0}},
    {"f", TYPE_FLOAT, LAYOUT_FIXED, 4, {1}},
    {"g", TYPE_FLOAT, LAYOUT_FIXED, 8, {2}},
    {"+s", TYPE_STRUCT, LAYOUT_STRUCT, 0, {0}},
    {"n", TYPE_NULL, LAYOUT_NULL, 0, {0}},
    {"b", TYPE_BOOL, LAYOUT_BITS, 0, {0}},
    {"z", TYPE_BINARY, LAYOUT_BINARY, 4, {0}},
    {"Z", TYPE_LARGE_BINARY, LAYOUT_BINARY, 8, {0}},
    {"u", TYPE_UTF8, LAYOUT_BINARY, 4, {0}},
    {"U", TYPE_LARGE_UTF8, LAYOUT_BINARY, 8, {0}},
    {"vz", TYPE_BINARY_VIEW, LAYOUT_VIEW, 16, {0}},
    {"vu", TYPE_UTF8_VIEW, LAYOUT_VIEW, 16, {0}},
    {"d:", TYPE_DECIMAL, LAYOUT_FIXED, 0, {0, 0, 128}},
    {"w:", TYPE_FIXED_BINARY, LAYOUT_FIXED, 0, {0}},
    {"tdD", TYPE_DATE, LAYOUT_FIXED, 4, {0}},
    {"tdm", TYPE_DATE, LAYOUT_FIXED, 8, {1}},
    {"tts", TYPE_TIME, LAYOUT_FIXED, 4, {0, 32}},
    {"ttm", TYPE_TIME, LAYOUT_FIXED, 4, {1, 32}},
    {"ttu", TYPE_TIME, LAYOUT_FIXED, 8, {2, 64}},
    {"ttn", TYPE_TIME, LAYOUT_FIXED, 8, {3, 64}},
    {"tss:", TYPE_TIMESTAMP, LAYOUT_FIXED, 8, {0}},
    {"tsm:", TYPE_TIMESTAMP, LAYOUT_FIXED, 8, {1}},
    {"tsu:", TYPE_TIMESTAMP, LAYOUT_FIXED, 8, {2}},
    {"tsn:", TYPE_TIMESTAMP, LAYOUT_FIXED, 8, {3}},
    {"tDs", TYPE_DURATION, LAYOUT_FIXED, 8, {0}},
    {"tDm", TYPE_DURATION, LAYOUT_FIXED, 8, {1}},
    {"tDu", TYPE_DURATION, LAYOUT_FIXED, 8, {2}},
    {"tDn", TYPE_DURATION, LAYOUT_FIXED, 8, {3}},
    {"tiM", TYPE_INTERVAL, LAYOUT_FIXED, 4, {0}},
    {"tiD", TYPE_INTERVAL, LAYOUT_FIXED, 8, {1}},
    {"tin", TYPE_INTERVAL, LAYOUT_FIXED, 16, {2}},
    {"+l", TYPE_LIST, LAYOUT_LIST, 4, {0}},
    {"+L", TYPE_LARGE_LIST, LAYOUT_LIST, 8, {0}},
    {"+vl", TYPE_LIST_VIEW, LAYOUT_LIST_VIEW, 4, {0}},
    {"+vL", TYPE_LARGE_LIST_VIEW, LAYOUT_LIST_VIEW, 8, {0}},
    {"+w:", TYPE_FIXED_LIST, LAYOUT_FIXED_LIST, 0, {0}},
    {"+m", TYPE_MAP, LAYOUT_LIST, 4, {0}},
    {"+us:", TYPE_UNION, LAYOUT_SPARSE_UNION, 0, {0}},
    {"+ud:", TYPE_UNION, LAYOUT_DENSE_UNION, 4, {1}},
    {"+r", TYPE_RUN_END, LAYOUT_RUN_END, 0, {0}},
};

// The numbers in the types' tables. Those that select tell the rows above apart.
static const struct {
  int id, slot, width, fallback;
  bool selects;
} slots[] = {
    {TYPE_INT, 0, 4, 0, true},        {TYPE_INT, 1, 1, 0, true},           {TYPE_FLOAT, 0, 2, 0, true},
    {TYPE_DATE, 0, 2, 1, true},       {TYPE_TIME, 0, 2, 1, true},          {TYPE_TIME, 1, 4, 32, true},
    {TYPE_TIMESTAMP, 0, 2, 0, true},  {TYPE_DURATION, 0, 2, 1, true},      {TYPE_INTERVAL, 0, 2, 0, true},
    {TYPE_UNION, 0, 2, 0, true},      {TYPE_DECIMAL, 0, 4, 0, false},      {TYPE_DECIMAL, 1, 4, 0, false},
    {TYPE_DECIMAL, 2, 4, 128, false}, {TYPE_FIXED_BINARY, 0, 4, 0, false}, {TYPE_FIXED_LIST, 0, 4, 0, false},
    {TYPE_MAP, 0, 1, 0, false},
};

const Type *headrace_find_type(Flatbuffer *buffer, size_t table, int id, int32_t *parameters) {
  int32_t selection[3] = ZEROED;
  for (size_t index = 0; index < COUNT(slots); index++) {
    if (slots[index].id != id) continue;
    int slot = slots[index].slot;
    parameters[slot] =
        (int32_t)headrace_scalar(buffer, table, slot, slots[index].width, slots[index].fallback);
    if (slots[index].selects) selection[slot] = parameters[slot];
  }
  for (const Type *type = types; type < types + COUNT(types); type++) {
    if (type->id == id && type->parameters[0] == selection[0] && type->parameters[1] == selection[1])
      return type;
  }
  return NULL;
}

static int parse_numbers(const char *text, int32_t *numbers, int limit) {
  int count = 0;
  while (*text) {
    char *end;
    long long number = strtoll(text, &end, 10);
    if (end == text || count == limit || number != (int32_t)number || (*end && *end != ',')) return -1;
    numbers[count++] = (int32_t)number;
    text = *end ? end + 1 : end;
  }
  return count;
}

int headrace_union_ids(const char *format, int32_t *ids) {
  bool taken[MAX_UNION_CHILDREN] = ZEROED;
  int count = parse_numbers(format + strlen("+us:"), ids, MAX_UNION_CHILDREN);
  for (int index = 0; index < count; index++) {
    if (ids[index] < 0 || ids[index] >= MAX_UNION_CHILDREN || taken[ids[index]]) return -1;
    taken[ids[index]] = true;
  }
  return count;
}

static bool parse_details(const char *details, Type *type) {
  int32_t *numbers = type->parameters;
  if (type->id == TYPE_DECIMAL) {
    if (parse_numbers(details, numbers, 3) < 2) return false;
    type->width = numbers[2] / 8;
    return numbers[2] == 32 || numbers[2] == 64 || numbers[2] == 128 || numbers[2] == 256;
  }
  if (type->id != TYPE_FIXED_BINARY && type->id != TYPE_FIXED_LIST) return true;
  if (parse_numbers(details, numbers, 1) != 1) return false;
  type->width = numbers[0];
  return type->width >= 0;
}

static bool is_plain(const ArrowSchema *schema, const char *format) {
  return schema->format && !strcmp(schema->format, format) && !schema->dictionary;
}

static bool children_suit(const ArrowSchema *schema, const Type *type) {
  int32_t ids[MAX_UNION_CHILDREN];
  int64_t count = schema->n_children;
  if (schema->dictionary && (type->id != TYPE_INT || schema->dictionary->dictionary)) return false;
  switch (type->id) {
  case TYPE_STRUCT: return count >= 0;
  case TYPE_UNION: return count >= 0 && count == headrace_union_ids(schema->format, ids);
  case TYPE_MAP:
    return count == 1 && is_plain(schema->children[0], "+s") && schema->children[0]->n_children == 2;
  case TYPE_RUN_END:
    return count == 2 && (is_plain(schema->children[0], "s") || is_plain(schema->children[0], "i") ||
                          is_plain(schema->children[0], "l"));
  default: return count == (type->format[0] == '+');
  }
}

int headrace_type_of(const ArrowSchema *schema, Type *type) {
  const char *format = schema->format ? schema->format : "";
  for (size_t index = 0; index < COUNT(types); index++) {
    *type = types[index];
    size_t size = strlen(type->format);
    if (strncmp(format, type->format, size) || (format[size] && format[size - 1] != ':')) continue;
    if (!parse_details(format + size, type)) break;
    if (type->id == TYPE_MAP) type->parameters[0] = (schema->flags & ARROW_FLAG_MAP_KEYS_SORTED) != 0;
    if (children_suit(schema, type)) return 0;
    return headrace_raise("invalid", "The Arrow type \"%s\" has the wrong children or dictionary.", format);
  }
  return headrace_raise("invalid", "\"%s\" is not the format of an Arrow type.", format);
}

int headrace_buffer_count(Layout layout) {
  switch (layout) {
  case LAYOUT_NULL:
  case LAYOUT_RUN_END: return 0;
  case LAYOUT_FIXED_LIST:
  case LAYOUT_STRUCT:
  case LAYOUT_SPARSE_UNION: return 1;
  case LAYOUT_BINARY:
  case LAYOUT_VIEW:
  case LAYOUT_LIST_VIEW: return 3;
  default: return 2;
  }
}

int64_t headrace_count_nulls(const void *validity, int64_t start, int64_t length) {
  int64_t valid = 0;
  for (int64_t at = start, end = start + length; at < end;) {
    bool whole_word = at % 64 == 0 && end - at >= 64;
    valid +=
        whole_word ? __builtin_popcountll((uint64_t)integer_at(validity, at / 64, 8)) : bit_at(validity, at);
    at += whole_word ? 64 : 1;
  }
  return length - valid;
}
