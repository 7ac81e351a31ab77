// Between Arrow's C Data Interface and its IPC streams.
#ifndef HEADRACE_SOURCE_ARROW_H
#define HEADRACE_SOURCE_ARROW_H

#include "flatbuffer.h"
#include "payload.h"

typedef struct ArrowArray ArrowArray;
typedef struct ArrowSchema ArrowSchema;

#define MAX_DEPTH 64
#define MAX_UNION_CHILDREN 128
#define KIND_KEY "headrace.kind"

// Numbers from Arrow's Schema.fbs and Message.fbs.
enum {
  TYPE_NULL = 1,
  TYPE_INT,
  TYPE_FLOAT,
  TYPE_BINARY,
  TYPE_UTF8,
  TYPE_BOOL,
  TYPE_DECIMAL,
  TYPE_DATE,
  TYPE_TIME,
  TYPE_TIMESTAMP,
  TYPE_INTERVAL,
  TYPE_LIST,
  TYPE_STRUCT,
  TYPE_UNION,
  TYPE_FIXED_BINARY,
  TYPE_FIXED_LIST,
  TYPE_MAP,
  TYPE_DURATION,
  TYPE_LARGE_BINARY,
  TYPE_LARGE_UTF8,
  TYPE_LARGE_LIST,
  TYPE_RUN_END,
  TYPE_BINARY_VIEW,
  TYPE_UTF8_VIEW,
  TYPE_LIST_VIEW,
  TYPE_LARGE_LIST_VIEW
};
enum { VERSION_4 = 3, VERSION_5 };
enum { HEADER_SCHEMA = 1, HEADER_DICTIONARY, HEADER_BATCH };
enum { MESSAGE_VERSION, MESSAGE_TYPE, MESSAGE_HEADER, MESSAGE_BODY_SIZE, MESSAGE_SLOTS };
enum { SCHEMA_ENDIANNESS, SCHEMA_FIELDS, SCHEMA_METADATA, SCHEMA_SLOTS };
enum {
  FIELD_NAME,
  FIELD_NULLABLE,
  FIELD_TYPE_ID,
  FIELD_TYPE,
  FIELD_ENCODING,
  FIELD_CHILDREN,
  FIELD_METADATA,
  FIELD_SLOTS
};
enum { ENCODING_ID, ENCODING_INDEX_TYPE, ENCODING_ORDERED, ENCODING_SLOTS };
enum { BATCH_ROWS, BATCH_NODES, BATCH_BUFFERS, BATCH_COMPRESSION, BATCH_VARIADIC, BATCH_SLOTS };
enum { DICTIONARY_ID, DICTIONARY_BATCH, DICTIONARY_IS_DELTA, DICTIONARY_SLOTS };
enum { PAIR_KEY, PAIR_VALUE, PAIR_SLOTS };
// A timestamp's zone, or a union's type ids.
enum { TYPE_DETAIL = 1 };

typedef enum {
  LAYOUT_NULL,
  LAYOUT_BITS,
  LAYOUT_FIXED,
  LAYOUT_BINARY,
  LAYOUT_VIEW,
  LAYOUT_LIST,
  LAYOUT_LIST_VIEW,
  LAYOUT_FIXED_LIST,
  LAYOUT_STRUCT,
  LAYOUT_SPARSE_UNION,
  LAYOUT_DENSE_UNION,
  LAYOUT_RUN_END
} Layout;

typedef struct {
  const char *format; // One that ends in a colon is followed by details.
  int id;
  Layout layout;
  int32_t width;         // The bytes of a value or an offset, or the items of a fixed list.
  int32_t parameters[3]; // The first slots of the type's table in a schema.
} Type;

static inline bool has_validity(Layout layout) {
  return layout != LAYOUT_NULL && layout < LAYOUT_SPARSE_UNION;
}
static inline bool bit_at(const void *bits, int64_t index) {
  return (((const uint8_t *)bits)[index / 8] >> (index % 8)) & 1;
}
static inline int unreadable(const char *cause) {
  return headrace_raise("invalid", "Cannot read the payload: %s.", cause);
}

// ---- types.c

// Also checks that the children suit the type. For a dictionary, this is the type of its indices.
int headrace_type_of(const ArrowSchema *schema, Type *type);
// The type with that id whose table this is, or NULL.
const Type *headrace_find_type(Flatbuffer *buffer, size_t table, int id, int32_t *parameters);
// How many type ids a union's format lists, or -1.
int headrace_union_ids(const char *format, int32_t *ids);
// In the C Data Interface, apart from the data buffers of views.
int headrace_buffer_count(Layout layout);
int64_t headrace_count_nulls(const void *validity, int64_t start, int64_t length);

// ---- values.c

// The Arrow format of a type of number, or NULL with the failure recorded.
const char *headrace_number_format(headrace_number type);

// ---- tensor.c

// Room for the metadata of a tensor's field, at the greatest rank.
#define TENSOR_METADATA_SIZE 2048
// Writes that metadata, and returns how many elements the shape has, or -1.
int64_t headrace_tensor_metadata(const size_t *shape, size_t rank, char *metadata);

// ---- Writing. A table is a struct array; `kind` may be NULL.

int headrace_write_schema(Builder *builder, const ArrowSchema *table, const char *kind, size_t *position);
int headrace_write_stream(const ArrowArray *table, const ArrowSchema *schema, const char *kind, Body *body);

// ---- Reading

typedef struct {
  Flatbuffer buffer;
  int type; // 0 at the end of the stream.
  int version;
  size_t header;
  const uint8_t *body;
  size_t body_size;
} Message;

// `kind` is left pointing into the message.
int headrace_read_schema(Message *message, ArrowSchema *table, Vector *kind);
// Of a schema that headrace_read_schema made.
int64_t headrace_dictionary_id(const ArrowSchema *schema);
// Checks that nothing in an array points outside it. `sizes` are those of its buffers, in bytes.
int headrace_check_array(const ArrowArray *array, const ArrowSchema *schema, const Type *type,
                         const int64_t *sizes);

#endif
