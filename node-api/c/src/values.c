// Bytes, numbers and strings as Arrow arrays, under the kinds that TypeScript knows them by.
#include "arrow.h"

enum {
  FORM_NOTHING,
  FORM_NUMBERS,
  FORM_STRING,
  FORM_ARRAY,
  FORM_TABLE,
  FORM_TENSOR,
  FORM_ENCODED,
  FORM_FORWARDED
};

// In the order of headrace_number.
static const struct {
  const char *format, *kind;
} numbers[] = {
    {"c", "Int8Array"},    {"C", "Uint8Array"},   {"s", "Int16Array"},    {"S", "Uint16Array"},
    {"i", "Int32Array"},   {"I", "Uint32Array"},  {"l", "BigInt64Array"}, {"L", "BigUint64Array"},
    {"f", "Float32Array"}, {"g", "Float64Array"},
};

static headrace_value value_of(int form, const void *data, size_t count, const ArrowSchema *schema) {
  headrace_value value = {form, HEADRACE_UINT8, data, count, schema, NULL};
  return value;
}

headrace_value headrace_nothing(void) { return value_of(FORM_NOTHING, NULL, 0, NULL); }
headrace_value headrace_bytes(const void *data, size_t size) {
  return value_of(FORM_NUMBERS, data, size, NULL);
}
headrace_value headrace_string(const char *utf8, size_t size) {
  return value_of(FORM_STRING, utf8, size, NULL);
}
headrace_value headrace_array(const ArrowArray *array, const ArrowSchema *schema) {
  return value_of(FORM_ARRAY, array, 0, schema);
}
headrace_value headrace_table(const ArrowArray *array, const ArrowSchema *schema) {
  return value_of(FORM_TABLE, array, 0, schema);
}
headrace_value headrace_encoded(const void *stream, size_t size) {
  return value_of(FORM_ENCODED, stream, size, NULL);
}
headrace_value headrace_forward(const headrace_payload *payload) {
  int form = payload && payload->is_message ? FORM_FORWARDED : FORM_ENCODED;
  return value_of(form, headrace_payload_data(payload), headrace_payload_size(payload), NULL);
}
bool headrace_is_unchecked(headrace_value value) { return value.form == FORM_ENCODED; }

headrace_value headrace_numbers(headrace_number type, const void *data, size_t count) {
  headrace_value value = {FORM_NUMBERS, type, data, count, NULL, NULL};
  return value;
}

headrace_value headrace_shaped(headrace_number type, const void *data, const size_t *shape, size_t rank) {
  headrace_value value = {FORM_TENSOR, type, data, rank, NULL, shape};
  return value;
}

static int check_number(headrace_number type) {
  return (size_t)type < COUNT(numbers) ? 0
                                       : headrace_raise("invalid", "%d is not a headrace_number.", (int)type);
}

const char *headrace_number_format(headrace_number type) {
  return check_number(type) < 0 ? NULL : numbers[type].format;
}

// With no array, the table has no columns.
static int encode_column(const ArrowArray *array, ArrowSchema field, const char *kind, Body *body) {
  ArrowArray table = ZEROED, *columns[] = {(ArrowArray *)array};
  ArrowSchema schema = ZEROED, *fields[] = {&field};
  field.name = "value";
  field.flags |= ARROW_FLAG_NULLABLE;
  table.length = array ? array->length : 0;
  table.n_children = schema.n_children = array ? 1 : 0;
  table.children = columns;
  schema.children = fields;
  return headrace_write_stream(&table, &schema, kind, body);
}

static int encode_plain(headrace_value value, Body *body) {
  if (check_number(value.type) < 0) return -1;
  if (value.count > MAX_BODY)
    return headrace_raise("invalid", "Cannot send the value: it is over the limit of 512 MiB.");
  bool is_string = value.form == FORM_STRING;
  int32_t offsets[] = {0, (int32_t)value.count};
  const void *buffers[] = {NULL, is_string ? offsets : value.data, value.data};
  ArrowArray array = ZEROED;
  ArrowSchema field = ZEROED;
  array.length = is_string ? 1 : (int64_t)value.count;
  array.n_buffers = is_string ? 3 : 2;
  array.buffers = buffers;
  field.format = is_string ? "u" : numbers[value.type].format;
  return encode_column(&array, field, is_string ? "scalar" : numbers[value.type].kind, body);
}

static int encode_tensor(headrace_value value, Body *body) {
  char metadata[TENSOR_METADATA_SIZE], format[32];
  int64_t count = headrace_tensor_metadata(value.shape, value.count, metadata);
  if (count < 0 || check_number(value.type) < 0) return -1;
  snprintf(format, sizeof format, "+w:%" PRId64, count);
  const void *buffers[] = {NULL, value.data};
  ArrowArray row = ZEROED, elements = ZEROED, *children[] = {&elements};
  ArrowSchema field = ZEROED, item = ZEROED, *items[] = {&item};
  elements.length = count;
  elements.n_buffers = 2;
  row.length = row.n_buffers = row.n_children = field.n_children = 1;
  row.buffers = elements.buffers = buffers;
  row.children = children;
  item.name = "item";
  item.format = numbers[value.type].format;
  item.flags = ARROW_FLAG_NULLABLE;
  field.format = format;
  field.metadata = metadata;
  field.children = items;
  return encode_column(&row, field, "scalar", body);
}

static int encode_arrow(headrace_value value, Body *body) {
  const ArrowArray *array = (const ArrowArray *)value.data;
  if (!array || !array->release || !value.schema || !value.schema->release)
    return headrace_raise("invalid", "Cannot send an Arrow array or schema that is NULL or released.");
  if (value.form == FORM_ARRAY) return encode_column(array, *value.schema, "vector", body);
  Type type;
  if (headrace_type_of(value.schema, &type) < 0) return -1;
  if (type.id != TYPE_STRUCT || array->n_buffers != 1 ||
      (array->null_count != 0 && array->buffers[0] &&
       headrace_count_nulls(array->buffers[0], array->offset, array->length) > 0))
    return headrace_raise("invalid", "A table is a struct array without nulls. Send this one as an array.");
  return headrace_write_stream(array, value.schema, NULL, body);
}

static int pass_encoded(headrace_value value, Body *body) {
  if (!value.data && value.count > 0)
    return headrace_raise("invalid", "A value has a size but its data is NULL.");
  if (value.data && body->lend) body->owner = body->lend(body->lender, value.count);
  body->data = body->owner ? memcpy(body->owner->data, value.data, value.count) : value.data;
  body->size = value.count;
  return 0;
}

int headrace_encode_lent(headrace_value value, Body *body) {
  ArrowSchema no_field = ZEROED;
  switch (value.form) {
  case FORM_NOTHING: return encode_column(NULL, no_field, "empty", body);
  case FORM_NUMBERS:
  case FORM_STRING: return encode_plain(value, body);
  case FORM_ARRAY:
  case FORM_TABLE: return encode_arrow(value, body);
  case FORM_TENSOR: return encode_tensor(value, body);
  default: return pass_encoded(value, body);
  }
}

int headrace_encode(headrace_value value, Body *body) {
  memset(body, 0, sizeof *body);
  return headrace_encode_lent(value, body);
}

static int view_plain(const ArrowArray *array, const ArrowSchema *schema, headrace_number wanted,
                      bool or_string, const void **data, size_t *count) {
  Type type;
  if (headrace_type_of(schema, &type) < 0) return -1;
  if (type.id == TYPE_NULL && array->length == 0) return 0;
  bool is_string = or_string && type.layout == LAYOUT_BINARY && array->length == 1;
  if (schema->dictionary || (!is_string && strcmp(schema->format, numbers[wanted].format)))
    return headrace_raise("invalid", "The payload is no %s%s: its Arrow format is \"%s\". Read it as Arrow.",
                          numbers[wanted].kind, or_string ? " or single string" : "", schema->format);
  if (array->null_count > 0) return headrace_raise("invalid", "The payload has nulls. Read it as Arrow.");
  int64_t start = is_string ? integer_at(array->buffers[1], 0, type.width) : 0;
  *data = (const uint8_t *)array->buffers[is_string ? 2 : 1] + start;
  *count = (size_t)(is_string ? integer_at(array->buffers[1], 1, type.width) - start : array->length);
  return 0;
}

static int read_plain(headrace_payload *payload, headrace_number type, bool or_string, const void **data,
                      size_t *count) {
  ArrowArray array;
  ArrowSchema schema;
  *data = headrace_payload_data(payload);
  *count = 0;
  if (check_number(type) < 0 || headrace_read_arrow(payload, &array, &schema) < 0) return -1;
  int result = view_plain(&array, &schema, type, or_string, data, count);
  array.release(&array);
  schema.release(&schema);
  return result;
}

int headrace_read_numbers(headrace_payload *payload, headrace_number type, const void **data, size_t *count) {
  return read_plain(payload, type, false, data, count);
}

int headrace_read_bytes(headrace_payload *payload, const uint8_t **data, size_t *size) {
  const void *start;
  int result = read_plain(payload, HEADRACE_UINT8, true, &start, size);
  *data = (const uint8_t *)start;
  return result;
}
