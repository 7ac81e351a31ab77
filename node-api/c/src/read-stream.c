// Reads the batches of an IPC stream as ArrowArrays, which are views on the payload.
#include "arrow.h"

// What an empty buffer points at.
static const int64_t zeros[2] = {0, 0};

static int next_message(const headrace_payload *payload, size_t *at, Message *message) {
  memset(message, 0, sizeof *message);
  size_t left = headrace_payload_size(payload) - *at;
  if (left < 8) return unreadable("it is cut short");
  const uint8_t *start = payload->data + *at;
  size_t size = (uint32_t)integer_at(start, 1, 4);
  if (integer_at(start, 0, 4) != -1 || size % 8) return unreadable("it is not an Arrow IPC stream");
  if (size > left - 8) return unreadable("it is cut short");
  if (size == 0) return 0;
  Flatbuffer *buffer = &message->buffer;
  buffer->data = start + 8;
  buffer->size = size;
  size_t root = headrace_root(buffer);
  message->version = (int)headrace_scalar(buffer, root, MESSAGE_VERSION, 2, 0);
  message->type = (int)headrace_scalar(buffer, root, MESSAGE_TYPE, 1, 0);
  message->header = headrace_child(buffer, root, MESSAGE_HEADER);
  uint64_t body_size = (uint64_t)headrace_scalar(buffer, root, MESSAGE_BODY_SIZE, 8, 0);
  if (buffer->damaged || !message->header || message->type < HEADER_SCHEMA || message->type > HEADER_BATCH)
    return unreadable("a header is damaged");
  if (message->version < VERSION_4) return unreadable("it was written by a release of Arrow before 0.8");
  if (body_size > left - 8 - size || body_size % 8) return unreadable("it is cut short");
  message->body = buffer->data + size;
  message->body_size = (size_t)body_size;
  *at += 8 + size + message->body_size;
  return 0;
}

typedef struct {
  headrace_payload *payload;
  size_t end; // Dictionaries are looked for up to here.
  // With no message, every array is empty.
  const Message *message;
  int64_t rows;
  Vector nodes, buffers, variadic; // What is left of each.
} Batch;

static int open_batch(Batch *batch, Message *message, size_t table) {
  Flatbuffer *buffer = &message->buffer;
  batch->message = message;
  batch->rows = headrace_scalar(buffer, table, BATCH_ROWS, 8, 0);
  batch->nodes = headrace_vector(buffer, table, BATCH_NODES, 16);
  batch->buffers = headrace_vector(buffer, table, BATCH_BUFFERS, 16);
  batch->variadic = headrace_vector(buffer, table, BATCH_VARIADIC, 8);
  if (headrace_child(buffer, table, BATCH_COMPRESSION)) return unreadable("it is compressed");
  return buffer->damaged || batch->rows < 0 || batch->rows > INT32_MAX ? unreadable("a header is damaged")
                                                                       : 0;
}

static int take(const Batch *batch, Vector *list, int64_t *numbers, size_t count) {
  memset(numbers, 0, 8 * count);
  if (!batch->message) return 0;
  if (list->count == 0) return unreadable("a batch does not match the schema");
  memcpy(numbers, list->items, 8 * count);
  list->items += 8 * count;
  list->count--;
  return 0;
}

static int take_buffer(Batch *batch, const void **data, int64_t *size) {
  int64_t place[2];
  if (take(batch, &batch->buffers, place, 2) < 0) return -1;
  *data = zeros;
  *size = place[1];
  if (*size == 0) return 0;
  if (place[0] < 0 || place[0] % 8 || *size < 0 || *size > (int64_t)batch->message->body_size - place[0])
    return unreadable("a buffer lies outside its batch, or is not aligned");
  *data = batch->message->body + place[0];
  return 0;
}

typedef struct {
  headrace_payload *payload;
  int64_t *sizes;
} Owned;

static void discard(ArrowArray *array) {
  if (array && array->release) array->release(array);
  free(array);
}

static void release_array(ArrowArray *array) {
  Owned *owned = (Owned *)array->private_data;
  for (int64_t index = 0; index < array->n_children; index++) discard(array->children[index]);
  discard(array->dictionary);
  headrace_payload_release(owned->payload);
  free(owned);
  array->release = NULL;
}

// Every part holds the payload, since a consumer may move a child out and release its parent.
static Owned *begin_array(const Batch *batch, ArrowArray *array, int64_t buffers, int64_t children) {
  size_t size = sizeof(Owned) + (size_t)buffers * (8 + sizeof(void *)) + (size_t)children * sizeof(void *);
  Owned *owned = (Owned *)headrace_allocate(size);
  if (!owned) return NULL;
  owned->payload = headrace_payload_retain(batch->payload);
  owned->sizes = (int64_t *)(void *)(owned + 1);
  array->n_buffers = buffers;
  array->buffers = (const void **)(void *)(owned->sizes + buffers);
  array->children = (ArrowArray **)(void *)(array->buffers + buffers);
  array->private_data = owned;
  array->release = release_array;
  return owned;
}

static int read_array(Batch *batch, const ArrowSchema *schema, ArrowArray *array);

static int read_children(Batch *batch, const ArrowSchema *schema, ArrowArray *array) {
  for (int64_t index = 0; index < schema->n_children; index++) {
    ArrowArray *child = array->children[array->n_children++] = (ArrowArray *)headrace_allocate(sizeof *child);
    if (!child || read_array(batch, schema->children[index], child) < 0) return -1;
  }
  return 0;
}

// The last one before the batch counts. One that never came is empty, which suits a column of nulls.
static int read_dictionary(const Batch *user, const ArrowSchema *schema, ArrowArray *array) {
  Batch batch = ZEROED;
  batch.payload = user->payload;
  Message message, found = ZEROED;
  for (size_t at = 0; at < user->end;) {
    if (next_message(user->payload, &at, &message) < 0) return -1;
    if (message.type != HEADER_DICTIONARY || headrace_scalar(&message.buffer, message.header, DICTIONARY_ID,
                                                             8, 0) != headrace_dictionary_id(schema))
      continue;
    found = message;
  }
  batch.end = user->end;
  if (found.type) {
    if (headrace_scalar(&found.buffer, found.header, DICTIONARY_IS_DELTA, 1, 0))
      return unreadable("it has a dictionary delta");
    if (open_batch(&batch, &found, headrace_child(&found.buffer, found.header, DICTIONARY_BATCH)) < 0)
      return -1;
  }
  array->dictionary = (ArrowArray *)headrace_allocate(sizeof *array);
  return array->dictionary ? read_array(&batch, schema->dictionary, array->dictionary) : -1;
}

static int read_array(Batch *batch, const ArrowSchema *schema, ArrowArray *array) {
  Type type;
  int64_t node[2], variadic = 0;
  if (headrace_type_of(schema, &type) < 0 || take(batch, &batch->nodes, node, 2) < 0) return -1;
  bool is_view = type.layout == LAYOUT_VIEW;
  if (is_view && take(batch, &batch->variadic, &variadic, 1) < 0) return -1;
  if (node[0] < 0 || node[0] > INT32_MAX || (uint64_t)variadic > batch->buffers.count)
    return unreadable("a length is out of range");
  array->length = node[0];
  array->null_count = has_validity(type.layout) ? node[1] : type.layout == LAYOUT_NULL ? node[0] : 0;
  // Unions had a validity buffer before version 5.
  if (type.id == TYPE_UNION && batch->message && batch->message->version == VERSION_4) {
    if (node[1] != 0) return unreadable("a union has nulls of its own");
    if (take(batch, &batch->buffers, node, 2) < 0) return -1;
  }
  Owned *owned = begin_array(batch, array, headrace_buffer_count(type.layout) + variadic, schema->n_children);
  if (!owned) return -1;
  for (int64_t index = 0; index < array->n_buffers - is_view; index++)
    if (take_buffer(batch, &array->buffers[index], &owned->sizes[index]) < 0) return -1;
  if (is_view) array->buffers[array->n_buffers - 1] = owned->sizes + 2;
  // Writers leave out the one offset of an empty array, or leave it pointing past the data that they cut.
  if (array->length == 0 && (type.layout == LAYOUT_BINARY || type.layout == LAYOUT_LIST)) {
    array->buffers[1] = zeros;
    owned->sizes[1] = sizeof zeros;
  }
  if (has_validity(type.layout) && array->null_count == 0) array->buffers[0] = NULL;
  if (read_children(batch, schema, array) < 0 ||
      (schema->dictionary && read_dictionary(batch, schema, array) < 0))
    return -1;
  return headrace_check_array(array, schema, &type, owned->sizes);
}

static int read_table(Batch *batch, const ArrowSchema *schema, ArrowArray *table) {
  table->length = batch->rows;
  if (!begin_array(batch, table, 1, schema->n_children) || read_children(batch, schema, table) < 0) return -1;
  for (int64_t index = 0; index < table->n_children; index++)
    if (table->children[index]->length != batch->rows) return unreadable("its columns differ in length");
  return 0;
}

static bool is_kind(Vector kind, const char *name) {
  return kind.count == strlen(name) && !memcmp(kind.items, name, kind.count);
}

// What was sent as something other than a table is given as the array that it was.
static void unwrap(Vector kind, ArrowArray *array, ArrowSchema *schema) {
  if (schema->n_children == 0 && is_kind(kind, "empty")) {
    schema->format = "n";
    schema->flags = ARROW_FLAG_NULLABLE;
    array->n_buffers = 0;
    array->null_count = array->length;
  }
  bool tabular = kind.count == 0 || is_kind(kind, "batch") || is_kind(kind, "object") ||
                 is_kind(kind, "records") || (kind.count >= 5 && !memcmp(kind.items, "rows:", 5));
  if (tabular || schema->n_children != 1 || strcmp(schema->children[0]->name, "value")) return;
  ArrowArray column = *array->children[0];
  ArrowSchema field = *schema->children[0];
  array->children[0]->release = NULL;
  schema->children[0]->release = NULL;
  array->release(array);
  schema->release(schema);
  *array = column;
  *schema = field;
}

// `alone` asks for the only batch, which is empty if there is none.
static int read_stream(headrace_payload *payload, size_t index, bool alone, ArrowArray *array,
                       ArrowSchema *schema) {
  Message message, found = ZEROED;
  Vector kind = ZEROED;
  Batch batch = ZEROED;
  batch.payload = payload;
  size_t at = 0, count = 0;
  if (next_message(payload, &at, &message) < 0 || headrace_read_schema(&message, schema, &kind) < 0)
    return -1;
  while (message.type && (alone || !found.type)) {
    if (next_message(payload, &at, &message) < 0) return -1;
    if (message.type != HEADER_BATCH || count++ != index) continue;
    found = message;
    batch.end = at;
  }
  if (alone && count > 1)
    return headrace_raise("invalid", "The payload has %zu batches. Read them one by one.", count);
  if (!alone && !found.type) return 0;
  if ((found.type && open_batch(&batch, &found, found.header) < 0) || read_table(&batch, schema, array) < 0)
    return -1;
  unwrap(kind, array, schema);
  return 1;
}

static int read_or_release(headrace_payload *payload, size_t index, bool alone, ArrowArray *array,
                           ArrowSchema *schema) {
  memset(array, 0, sizeof *array);
  memset(schema, 0, sizeof *schema);
  int result = read_stream(payload, index, alone, array, schema);
  if (result < 1 && array->release) array->release(array);
  if (result < 1 && schema->release) schema->release(schema);
  return result;
}

int headrace_read_batch(headrace_payload *payload, size_t index, ArrowArray *array, ArrowSchema *schema) {
  return read_or_release(payload, index, false, array, schema);
}

int headrace_read_arrow(headrace_payload *payload, ArrowArray *array, ArrowSchema *schema) {
  return read_or_release(payload, 0, true, array, schema) < 0 ? -1 : 0;
}
