// Writes an ArrowSchema as the header of an IPC stream.
#include "arrow.h"

typedef struct {
  Builder *builder;
  int64_t dictionaries; // They are numbered in the order in which they are met.
} Writer;

static Vector take_text(const uint8_t **at) {
  Vector text = {*at + 4, (size_t)integer_at(*at, 0, 4)};
  *at = text.items + text.count;
  return text;
}

static Vector text_of(const char *text) {
  Vector vector = {(const uint8_t *)text, text ? strlen(text) : 0};
  return vector;
}

static void link_text(Builder *builder, size_t table, int slot, Vector text) {
  headrace_link(builder, table, slot, headrace_add_string(builder, (const char *)text.items, text.count));
}

static void add_pair(Builder *builder, size_t pairs, size_t index, Vector key, Vector value) {
  size_t pair = headrace_add_table(builder, PAIR_SLOTS);
  headrace_link_item(builder, pairs, index, pair);
  link_text(builder, pair, PAIR_KEY, key);
  link_text(builder, pair, PAIR_VALUE, value);
}

// Counts the pairs other than `reserved`, and adds them to the vector at `pairs` unless that is 0.
static size_t copy_pairs(Builder *builder, size_t pairs, const char *metadata, const char *reserved) {
  if (!metadata) return 0;
  size_t count = 0;
  const uint8_t *at = (const uint8_t *)metadata + 4;
  for (int64_t left = integer_at(metadata, 0, 4); left > 0; left--) {
    Vector key = take_text(&at), value = take_text(&at);
    if (reserved && key.count == strlen(reserved) && !memcmp(key.items, reserved, key.count)) continue;
    if (pairs) add_pair(builder, pairs, count, key, value);
    count++;
  }
  return count;
}

static void link_metadata(Builder *builder, size_t table, int slot, const char *metadata,
                          const char *reserved, const char *kind) {
  size_t count = copy_pairs(builder, 0, metadata, reserved);
  if (count == 0 && !kind) return;
  size_t pairs = headrace_add_vector(builder, NULL, count + (kind ? 1 : 0), 4);
  headrace_link(builder, table, slot, pairs);
  copy_pairs(builder, pairs, metadata, reserved);
  if (kind) add_pair(builder, pairs, count, text_of(KIND_KEY), text_of(kind));
}

static size_t add_type(Builder *builder, const Type *type, const char *format) {
  // Readers pass over the slots that a type does not have.
  size_t table = headrace_add_table(builder, COUNT(type->parameters));
  bool has_detail = type->id == TYPE_TIMESTAMP || type->id == TYPE_UNION;
  for (int slot = 0; slot < (has_detail ? TYPE_DETAIL : (int)COUNT(type->parameters)); slot++)
    headrace_set(builder, table, slot, type->parameters[slot]);
  const char *details = format + strlen(type->format);
  if (type->id == TYPE_TIMESTAMP && *details) link_text(builder, table, TYPE_DETAIL, text_of(details));
  if (type->id == TYPE_UNION) {
    int32_t ids[MAX_UNION_CHILDREN];
    size_t count = (size_t)headrace_union_ids(format, ids);
    headrace_link(builder, table, TYPE_DETAIL, headrace_add_vector(builder, ids, count, 4));
  }
  return table;
}

static int link_fields(Writer *writer, size_t table, int slot, const ArrowSchema *parent, int depth);

static int fill_field(Writer *writer, size_t field, const ArrowSchema *schema, int depth) {
  Builder *builder = writer->builder;
  Type type;
  if (depth > MAX_DEPTH) return headrace_raise("invalid", "An Arrow type is nested over %d deep.", MAX_DEPTH);
  if (headrace_type_of(schema, &type) < 0) return -1;
  link_text(builder, field, FIELD_NAME, text_of(schema->name));
  headrace_set(builder, field, FIELD_NULLABLE, (schema->flags & ARROW_FLAG_NULLABLE) != 0);
  link_metadata(builder, field, FIELD_METADATA, schema->metadata, NULL, NULL);
  if (schema->dictionary) {
    size_t encoding = headrace_add_table(builder, ENCODING_SLOTS);
    headrace_link(builder, field, FIELD_ENCODING, encoding);
    headrace_set(builder, encoding, ENCODING_ID, writer->dictionaries++);
    headrace_set(builder, encoding, ENCODING_ORDERED, (schema->flags & ARROW_FLAG_DICTIONARY_ORDERED) != 0);
    headrace_link(builder, encoding, ENCODING_INDEX_TYPE, add_type(builder, &type, schema->format));
    schema = schema->dictionary;
    if (headrace_type_of(schema, &type) < 0) return -1;
  }
  headrace_set(builder, field, FIELD_TYPE_ID, type.id);
  headrace_link(builder, field, FIELD_TYPE, add_type(builder, &type, schema->format));
  return link_fields(writer, field, FIELD_CHILDREN, schema, depth + 1);
}

static int link_fields(Writer *writer, size_t table, int slot, const ArrowSchema *parent, int depth) {
  size_t fields = headrace_add_vector(writer->builder, NULL, (size_t)parent->n_children, 4);
  headrace_link(writer->builder, table, slot, fields);
  for (int64_t index = 0; index < parent->n_children; index++) {
    size_t field = headrace_add_table(writer->builder, FIELD_SLOTS);
    headrace_link_item(writer->builder, fields, (size_t)index, field);
    if (fill_field(writer, field, parent->children[index], depth) < 0) return -1;
  }
  return 0;
}

int headrace_write_schema(Builder *builder, const ArrowSchema *table, const char *kind, size_t *position) {
  Writer writer = {builder, 0};
  *position = headrace_add_table(builder, SCHEMA_SLOTS);
  link_metadata(builder, *position, SCHEMA_METADATA, table->metadata, KIND_KEY, kind);
  return link_fields(&writer, *position, SCHEMA_FIELDS, table, 1);
}
