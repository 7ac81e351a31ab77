// Reads the header of an IPC stream as an ArrowSchema, each part of which owns its memory.
#include "arrow.h"

#define MAX_FIELDS 65536

typedef struct {
  Flatbuffer *buffer;
  size_t fields;
  // A flatbuffer can refer to one text many times, and so unfold into far more than its size.
  int64_t text_budget;
} Reader;

typedef struct {
  Builder format, name, metadata;
  int64_t dictionary_id;
} Owned;

int64_t headrace_dictionary_id(const ArrowSchema *schema) {
  return ((const Owned *)schema->private_data)->dictionary_id;
}

static void discard(ArrowSchema *schema) {
  if (schema && schema->release) schema->release(schema);
  free(schema);
}

static void release_schema(ArrowSchema *schema) {
  Owned *owned = (Owned *)schema->private_data;
  for (int64_t index = 0; index < schema->n_children; index++) discard(schema->children[index]);
  discard(schema->dictionary);
  free(schema->children);
  free(owned->format.data);
  free(owned->name.data);
  free(owned->metadata.data);
  free(owned);
  schema->release = NULL;
}

static Owned *begin_schema(ArrowSchema *schema) {
  if (!schema) return NULL;
  memset(schema, 0, sizeof *schema);
  if ((schema->private_data = headrace_allocate(sizeof(Owned)))) schema->release = release_schema;
  return (Owned *)schema->private_data;
}

static int end_schema(Reader *reader, ArrowSchema *schema) {
  Owned *owned = (Owned *)schema->private_data;
  headrace_append(&owned->format, NULL, 1);
  headrace_append(&owned->name, NULL, 1);
  if (reader->buffer->damaged) return unreadable("its schema is damaged");
  if (reader->text_budget < 0) return unreadable("its schema unfolds into too much text");
  if (owned->format.failed || owned->name.failed || owned->metadata.failed)
    return headrace_raise("failed", "There is no memory for an Arrow schema.");
  schema->format = (const char *)owned->format.data;
  schema->name = (const char *)owned->name.data;
  schema->metadata = (const char *)owned->metadata.data;
  Type type;
  return headrace_type_of(schema, &type);
}

static void add_text(Reader *reader, Builder *into, Vector text) {
  if ((reader->text_budget -= (int64_t)text.count + 4) >= 0) headrace_append(into, text.items, text.count);
}

// The kind is taken out if there is a place for it.
static void read_metadata(Reader *reader, size_t table, int slot, Builder *into, Vector *kind) {
  Vector pairs = headrace_vector(reader->buffer, table, slot, 4);
  int32_t count = 0;
  for (size_t index = 0; index < pairs.count && reader->text_budget >= 0; index++) {
    size_t pair = headrace_item(reader->buffer, pairs, index);
    Vector texts[] = {headrace_vector(reader->buffer, pair, PAIR_KEY, 1),
                      headrace_vector(reader->buffer, pair, PAIR_VALUE, 1)};
    if (kind && texts[0].count == strlen(KIND_KEY) && !memcmp(texts[0].items, KIND_KEY, texts[0].count)) {
      *kind = texts[1];
      continue;
    }
    if (count++ == 0) headrace_append(into, NULL, sizeof count);
    for (size_t side = 0; side < COUNT(texts); side++) {
      int32_t size = (int32_t)texts[side].count;
      headrace_append(into, &size, sizeof size);
      add_text(reader, into, texts[side]);
    }
  }
  if (into->data) memcpy(into->data, &count, sizeof count);
}

static void add_number(Builder *format, size_t index, int64_t number) {
  char text[24];
  headrace_append(format, text, (size_t)snprintf(text, sizeof text, "%s%" PRId64, index ? "," : "", number));
}

// The children have been read, since a union may leave its type ids to their order.
static int read_type(Reader *reader, size_t table, int id, ArrowSchema *schema) {
  Builder *format = &((Owned *)schema->private_data)->format;
  int32_t parameters[3] = ZEROED;
  const Type *type = headrace_find_type(reader->buffer, table, id, parameters);
  if (!type) return unreadable("it has an unknown Arrow type");
  headrace_append(format, type->format, strlen(type->format));
  size_t numbers = id == TYPE_FIXED_BINARY || id == TYPE_FIXED_LIST ? 1 : 0;
  if (id == TYPE_DECIMAL) numbers = parameters[2] == 128 ? 2 : 3;
  for (size_t index = 0; index < numbers; index++) add_number(format, index, parameters[index]);
  if (id == TYPE_TIMESTAMP) add_text(reader, format, headrace_vector(reader->buffer, table, TYPE_DETAIL, 1));
  if (id == TYPE_MAP && parameters[0]) schema->flags |= ARROW_FLAG_MAP_KEYS_SORTED;
  if (id != TYPE_UNION) return 0;
  Vector ids = headrace_vector(reader->buffer, table, TYPE_DETAIL, 4);
  if (ids.count > 0 && ids.count != (size_t)schema->n_children) return unreadable("a union lacks type ids");
  for (int64_t index = 0; index < schema->n_children; index++)
    add_number(format, (size_t)index, ids.count > 0 ? integer_at(ids.items, index, 4) : index);
  return 0;
}

static int read_fields(Reader *reader, size_t table, int slot, ArrowSchema *parent, int depth);

static int read_values(Reader *reader, size_t field, ArrowSchema *schema, int depth) {
  int id = (int)headrace_scalar(reader->buffer, field, FIELD_TYPE_ID, 1, 0);
  if (read_fields(reader, field, FIELD_CHILDREN, schema, depth + 1) < 0 ||
      read_type(reader, headrace_child(reader->buffer, field, FIELD_TYPE), id, schema) < 0)
    return -1;
  return end_schema(reader, schema);
}

static int read_field(Reader *reader, size_t field, ArrowSchema *schema, int depth) {
  Flatbuffer *buffer = reader->buffer;
  Owned *owned = begin_schema(schema);
  if (!owned) return -1;
  add_text(reader, &owned->name, headrace_vector(buffer, field, FIELD_NAME, 1));
  read_metadata(reader, field, FIELD_METADATA, &owned->metadata, NULL);
  if (headrace_scalar(buffer, field, FIELD_NULLABLE, 1, 0)) schema->flags |= ARROW_FLAG_NULLABLE;
  size_t encoding = headrace_child(buffer, field, FIELD_ENCODING);
  if (!encoding) return read_values(reader, field, schema, depth);

  owned->dictionary_id = headrace_scalar(buffer, encoding, ENCODING_ID, 8, 0);
  if (headrace_scalar(buffer, encoding, ENCODING_ORDERED, 1, 0))
    schema->flags |= ARROW_FLAG_DICTIONARY_ORDERED;
  schema->dictionary = (ArrowSchema *)headrace_allocate(sizeof *schema);
  if (!begin_schema(schema->dictionary)) return -1;
  schema->dictionary->flags = ARROW_FLAG_NULLABLE;
  if (read_values(reader, field, schema->dictionary, depth) < 0) return -1;
  size_t index_type = headrace_child(buffer, encoding, ENCODING_INDEX_TYPE);
  if (!index_type) headrace_append(&owned->format, "i", 1);
  else if (read_type(reader, index_type, TYPE_INT, schema) < 0) return -1;
  return end_schema(reader, schema);
}

static int read_fields(Reader *reader, size_t table, int slot, ArrowSchema *parent, int depth) {
  Vector fields = headrace_vector(reader->buffer, table, slot, 4);
  if (fields.count == 0) return 0;
  if (depth > MAX_DEPTH) return unreadable("its types are nested over 64 deep");
  if ((reader->fields += fields.count) > MAX_FIELDS) return unreadable("it has over 65,536 fields");
  if (!(parent->children = (ArrowSchema **)headrace_allocate(fields.count * sizeof(ArrowSchema *))))
    return -1;
  for (size_t index = 0; index < fields.count; index++) {
    ArrowSchema *child = parent->children[parent->n_children++] =
        (ArrowSchema *)headrace_allocate(sizeof *child);
    if (read_field(reader, headrace_item(reader->buffer, fields, index), child, depth) < 0) return -1;
  }
  return 0;
}

int headrace_read_schema(Message *message, ArrowSchema *table, Vector *kind) {
  Reader reader = {&message->buffer, 0, 16 * (int64_t)message->buffer.size + (1 << 20)};
  if (message->type != HEADER_SCHEMA) return unreadable("it does not start with a schema");
  if (headrace_scalar(reader.buffer, message->header, SCHEMA_ENDIANNESS, 2, 0))
    return unreadable("it is big-endian");
  Owned *owned = begin_schema(table);
  if (!owned) return -1;
  headrace_append(&owned->format, "+s", 2);
  read_metadata(&reader, message->header, SCHEMA_METADATA, &owned->metadata, kind);
  return read_fields(&reader, message->header, SCHEMA_FIELDS, table, 1) < 0 ? -1 : end_schema(&reader, table);
}
