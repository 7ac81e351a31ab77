// A tensor is one row of Arrow's extension type arrow.fixed_shape_tensor. This reads one, and writes its
// shape.
#include "arrow.h"

#define NAME_KEY "ARROW:extension:name"
#define PARAMETERS_KEY "ARROW:extension:metadata"

static const char extension[] = "arrow.fixed_shape_tensor";

static char *put_text(char *at, const char *text) {
  int32_t size = (int32_t)strlen(text);
  memcpy(at, &size, 4);
  memcpy(at + 4, text, (size_t)size);
  return at + 4 + size;
}

int64_t headrace_tensor_metadata(const size_t *shape, size_t rank, char *metadata) {
  if (rank > HEADRACE_MAX_RANK || (rank > 0 && !shape))
    return headrace_raise("invalid", "A tensor's shape is NULL, or has over %d dimensions.",
                          HEADRACE_MAX_RANK);
  char json[TENSOR_METADATA_SIZE / 2] = "{\"shape\":[";
  size_t count = 1, end = strlen(json);
  for (size_t axis = 0; axis < rank; axis++) {
    if (shape[axis] > MAX_BODY || __builtin_mul_overflow(count, shape[axis], &count) || count > MAX_BODY)
      return headrace_raise("invalid", "Cannot send the value: it is over the limit of 512 MiB.");
    end += (size_t)snprintf(json + end, sizeof json - end, axis ? ",%zu" : "%zu", shape[axis]);
  }
  snprintf(json + end, sizeof json - end, "]}");
  const char *texts[] = {KIND_KEY, "Tensor", NAME_KEY, extension, PARAMETERS_KEY, json};
  int32_t pairs = COUNT(texts) / 2;
  memcpy(metadata, &pairs, 4);
  char *at = metadata + 4;
  for (size_t index = 0; index < COUNT(texts); index++) at = put_text(at, texts[index]);
  return (int64_t)count;
}

// The value of a key in a field's metadata, which no NUL follows, or NULL.
static const char *find_metadata(const char *metadata, const char *key, size_t *size) {
  if (!metadata) return NULL;
  const char *at = metadata + 4;
  for (int64_t left = integer_at(metadata, 0, 4); left > 0; left--) {
    size_t key_size = (size_t)integer_at(at, 0, 4);
    const char *value = at + 8 + key_size;
    *size = (size_t)integer_at(value - 4, 0, 4);
    if (key_size == strlen(key) && !memcmp(at + 4, key, key_size)) return value;
    at = value + *size;
  }
  return NULL;
}

// Reads a JSON array of whole numbers, and returns how many there are, or -1.
static int read_sizes(const char *at, size_t *sizes) {
  if (*at++ != '[') return -1;
  for (int count = 0;; count++) {
    char *end;
    at += strspn(at, ", \t\r\n");
    if (*at == ']') return count;
    if (count == HEADRACE_MAX_RANK || *at < '0' || *at > '9') return -1;
    sizes[count] = (size_t)strtoull(at, &end, 10);
    at = end;
  }
}

static int parse_shape(const char *json, headrace_tensor *tensor) {
  const char *start;
  size_t size, axes[HEADRACE_MAX_RANK];
  int rank = headrace_json_raw(json, "shape", &start, &size) == 1 ? read_sizes(start, tensor->shape) : -1;
  if (rank < 0) return unreadable("a tensor has no shape");
  tensor->rank = (size_t)rank;
  tensor->count = 1;
  for (int axis = 0; axis < rank; axis++)
    if (__builtin_mul_overflow(tensor->count, tensor->shape[axis], &tensor->count)) tensor->count = SIZE_MAX;
  int permuted = headrace_json_raw(json, "permutation", &start, &size) == 1 ? read_sizes(start, axes) : 0;
  for (int axis = 0; axis < permuted; axis++)
    if (axes[axis] != (size_t)axis)
      return headrace_raise("invalid", "The tensor is not in row-major order. Read it as Arrow.");
  return 0;
}

static int read_shape(const ArrowSchema *field, headrace_tensor *tensor) {
  size_t size = 0;
  const char *parameters = find_metadata(field->metadata, PARAMETERS_KEY, &size);
  if (!parameters) return unreadable("a tensor has no shape");
  char *json = (char *)headrace_allocate(size + 1);
  if (!json) return -1;
  memcpy(json, parameters, size);
  int result = parse_shape(json, tensor);
  free(json);
  return result;
}

static bool is_tensor(const ArrowSchema *field) {
  size_t size = 0;
  const char *name = find_metadata(field->metadata, NAME_KEY, &size);
  return name && size == strlen(extension) && !memcmp(name, extension, size);
}

static int view_tensor(const ArrowArray *array, const ArrowSchema *field, bool is_whole,
                       headrace_number wanted, headrace_tensor *tensor) {
  Type type;
  if (headrace_type_of(field, &type) < 0) return -1;
  tensor->rank = 1;
  tensor->count = tensor->shape[0] = (size_t)array->length;
  // A typed array is a tensor of one dimension. Inside an object it is a list, or binary if it is of bytes.
  bool is_bytes = type.id == TYPE_BINARY && wanted == HEADRACE_UINT8;
  bool is_row = is_tensor(field) || (!is_whole && (type.id == TYPE_LIST || is_bytes));
  if (!is_row && !is_whole) return headrace_raise("invalid", "The field \"%s\" is no tensor.", field->name);
  if (is_row && (array->length != 1 || array->null_count > 0))
    return headrace_raise("invalid", "The payload has nulls, or not exactly one row. Read it as Arrow.");
  int64_t start = 0;
  if (is_tensor(field)) {
    if (read_shape(field, tensor) < 0) return -1;
    if (type.id != TYPE_FIXED_LIST || tensor->count != (size_t)type.width)
      return unreadable("a tensor's shape does not fit its elements");
  } else if (is_row) {
    start = integer_at(array->buffers[1], 0, 4);
    tensor->count = tensor->shape[0] = (size_t)(integer_at(array->buffers[1], 1, 4) - start);
    if (is_bytes) {
      tensor->data = (const uint8_t *)array->buffers[2] + start;
      return 0;
    }
  }
  const ArrowArray *elements = is_row ? array->children[0] : array;
  const ArrowSchema *element = is_row ? field->children[0] : field;
  const char *format = headrace_number_format(wanted);
  if (!format || headrace_type_of(element, &type) < 0) return -1;
  if (element->dictionary || strcmp(element->format, format))
    return headrace_raise("invalid", "The elements have the Arrow format \"%s\", and not \"%s\".",
                          element->format, format);
  if (elements->null_count > 0) return headrace_raise("invalid", "The payload has nulls. Read it as Arrow.");
  tensor->data = (const uint8_t *)elements->buffers[1] + start * type.width;
  return 0;
}

static int view_field(const ArrowArray *array, const ArrowSchema *schema, const char *name,
                      headrace_number type, headrace_tensor *tensor) {
  if (!name) return view_tensor(array, schema, true, type, tensor);
  for (int64_t index = 0; !strcmp(schema->format, "+s") && index < schema->n_children; index++)
    if (!strcmp(schema->children[index]->name, name))
      return view_tensor(array->children[index], schema->children[index], false, type, tensor);
  return headrace_raise("invalid", "The payload has no field \"%s\".", name);
}

int headrace_read_tensor(headrace_payload *payload, const char *field, headrace_number type,
                         headrace_tensor *tensor) {
  ArrowArray array;
  ArrowSchema schema;
  memset(tensor, 0, sizeof *tensor);
  if (headrace_read_arrow(payload, &array, &schema) < 0) return -1;
  int result = view_field(&array, &schema, field, type, tensor);
  array.release(&array);
  schema.release(&schema);
  return result;
}
