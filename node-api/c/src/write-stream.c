// Writes arrays as an IPC stream. It is planned first, so that the data is copied once, into one allocation.
#include "arrow.h"

typedef enum { PIECE_HEADER, PIECE_BYTES, PIECE_BITS, PIECE_REBASED } PieceKind;

// `count` items from `start` on. Rebased integers are held to `limit`, and then lessened by `base`.
typedef struct {
  PieceKind kind;
  const void *source;
  int64_t start, count, width, base, limit;
} Piece;

typedef struct {
  Builder headers, pieces;
  int64_t dictionaries;
  // Of the batch at hand.
  Builder nodes, buffers, variadic;
  int64_t body_size;
} Plan;

static int64_t size_of(const Piece *piece) {
  return piece->kind == PIECE_BITS ? (piece->count + 7) / 8 : piece->count * piece->width;
}

static int unsendable(const char *cause) {
  return headrace_raise("invalid", "Cannot send the value: %s.", cause);
}
static int too_large(void) { return unsendable("it is over the limit of 512 MiB"); }

static void add_pair(Builder *list, int64_t first, int64_t second) {
  int64_t pair[] = {first, second};
  headrace_append(list, pair, sizeof pair);
}

static int add_buffer(Plan *plan, Piece piece) {
  if (piece.start < 0 || piece.count < 0) return unsendable("an Arrow array has offsets out of order");
  if (piece.count > INT32_MAX) return too_large();
  if (!piece.source && size_of(&piece) > 0) return unsendable("it has a length but its data is NULL");
  if (size_of(&piece) > (int64_t)MAX_BODY) return too_large();
  add_pair(&plan->buffers, plan->body_size, size_of(&piece));
  plan->body_size += (int64_t)padded((size_t)size_of(&piece));
  headrace_append(&plan->pieces, &piece, sizeof piece);
  return 0;
}

static int add_items(Plan *plan, const void *source, int64_t start, int64_t count, int64_t width) {
  Piece piece = {PIECE_BYTES, source, start, count, width, 0, 0};
  return add_buffer(plan, piece);
}

static int add_bits(Plan *plan, const void *source, int64_t start, int64_t count) {
  Piece piece = {PIECE_BITS, source, start, count, 0, 0, 0};
  return add_buffer(plan, piece);
}

static int add_array(Plan *plan, const ArrowArray *array, const ArrowSchema *schema, int64_t start,
                     int64_t length);

// A negative length stands for the whole of each child.
static int add_children(Plan *plan, const ArrowArray *array, const ArrowSchema *schema, int64_t start,
                        int64_t length) {
  for (int64_t index = 0; index < array->n_children; index++) {
    const ArrowArray *child = array->children[index];
    if (add_array(plan, child, schema->children[index], start, length < 0 ? child->length : length) < 0)
      return -1;
  }
  return 0;
}

static int add_ranges(Plan *plan, const ArrowArray *array, const ArrowSchema *schema, const Type *type,
                      int64_t start, int64_t length) {
  static const int64_t zero = 0;
  const void *offsets = length > 0 ? array->buffers[1] : &zero;
  if (!offsets) return unsendable("an Arrow array has no offsets");
  if (length == 0) start = 0;
  int64_t first = integer_at(offsets, start, type->width),
          last = integer_at(offsets, start + length, type->width);
  if (first < 0 || last < first) return unsendable("an Arrow array has offsets out of order");
  Piece piece = {first ? PIECE_REBASED : PIECE_BYTES, offsets, start, length + 1, type->width, first, last};
  if (add_buffer(plan, piece) < 0) return -1;
  if (type->layout == LAYOUT_LIST) return add_children(plan, array, schema, first, last - first);
  return add_items(plan, array->buffers[2], first, last - first, 1);
}

static int add_views(Plan *plan, const ArrowArray *array, int64_t start, int64_t length) {
  int64_t count = array->n_buffers - 3;
  headrace_append(&plan->variadic, &count, sizeof count);
  if (add_items(plan, array->buffers[1], start, length, 16) < 0) return -1;
  for (int64_t index = 0; index < count; index++) {
    int64_t size = integer_at(array->buffers[count + 2], index, 8);
    if (add_items(plan, array->buffers[index + 2], 0, size, 1) < 0) return -1;
  }
  return 0;
}

static int add_runs(Plan *plan, const ArrowArray *array, const ArrowSchema *schema, int64_t start,
                    int64_t length) {
  const ArrowArray *ends = array->children[0];
  Type type;
  if (headrace_type_of(schema->children[0], &type) < 0) return -1;
  if (ends->n_buffers != 2) return unsendable("an Arrow array does not match its schema");
  int64_t first = 0, count = 0;
  for (int64_t run = 0, end = 0; length > 0 && end < start + length; run++) {
    if (run >= ends->length) return unsendable("an Arrow array is longer than its runs");
    end = integer_at(ends->buffers[1], ends->offset + run, type.width);
    if (end <= start) first++;
    else count++;
  }
  Piece piece = {PIECE_REBASED, ends->buffers[1], ends->offset + first, count, type.width,
                 start,         start + length};
  add_pair(&plan->nodes, count, 0);
  if (add_bits(plan, NULL, 0, 0) < 0 || add_buffer(plan, piece) < 0) return -1;
  return add_array(plan, array->children[1], schema->children[1], first, count);
}

static int add_array(Plan *plan, const ArrowArray *array, const ArrowSchema *schema, int64_t start,
                     int64_t length) {
  Type type;
  if (headrace_type_of(schema, &type) < 0) return -1;
  if (array->n_buffers < headrace_buffer_count(type.layout))
    return unsendable("an Arrow array does not match its schema");
  if (array->offset < 0 || length < 0 || length > array->length || start > array->length - length)
    return unsendable("an Arrow array's length or offset is out of range");
  if (length > INT32_MAX) return unsendable("an Arrow array has 2^31 items or more");
  start += array->offset;
  const void **buffers = array->buffers;
  int64_t nulls = type.layout == LAYOUT_NULL ? length : 0;
  if (has_validity(type.layout)) {
    if (array->null_count != 0 && buffers[0]) nulls = headrace_count_nulls(buffers[0], start, length);
    if (add_bits(plan, buffers[0], start, nulls > 0 ? length : 0) < 0) return -1;
  } else if (type.id == TYPE_UNION && add_items(plan, buffers[0], start, length, 1) < 0) return -1;
  add_pair(&plan->nodes, length, nulls);
  switch (type.layout) {
  case LAYOUT_NULL: return 0;
  case LAYOUT_BITS: return add_bits(plan, buffers[1], start, length);
  case LAYOUT_FIXED: return add_items(plan, buffers[1], start, length, type.width);
  case LAYOUT_BINARY:
  case LAYOUT_LIST: return add_ranges(plan, array, schema, &type, start, length);
  case LAYOUT_VIEW: return add_views(plan, array, start, length);
  case LAYOUT_FIXED_LIST: return add_children(plan, array, schema, start * type.width, length * type.width);
  case LAYOUT_RUN_END: return add_runs(plan, array, schema, start, length);
  case LAYOUT_LIST_VIEW:
  case LAYOUT_DENSE_UNION:
    for (int index = 1; index < headrace_buffer_count(type.layout); index++)
      if (add_items(plan, buffers[index], start, length, type.width) < 0) return -1;
    return add_children(plan, array, schema, 0, -1);
  default: return add_children(plan, array, schema, start, length);
  }
}

typedef struct {
  size_t start, table, piece;
} Header;

// Keeps the header's place among the pieces, ahead of its body.
static Header begin_header(Plan *plan, int type) {
  Builder *builder = &plan->headers;
  Header header;
  header.piece = headrace_append(&plan->pieces, NULL, sizeof(Piece));
  header.start = headrace_append(builder, NULL, 12);
  header.table = headrace_add_table(builder, MESSAGE_SLOTS);
  headrace_set(builder, header.table, MESSAGE_VERSION, VERSION_5);
  headrace_set(builder, header.table, MESSAGE_TYPE, type);
  plan->nodes.size = plan->buffers.size = plan->variadic.size = 0;
  plan->body_size = 0;
  return header;
}

static int end_header(Plan *plan, Header header, size_t content) {
  Builder *builder = &plan->headers;
  headrace_link(builder, header.table, MESSAGE_HEADER, content);
  headrace_set(builder, header.table, MESSAGE_BODY_SIZE, plan->body_size);
  headrace_append(builder, NULL, padded(builder->size) - builder->size);
  if (builder->failed || plan->pieces.failed || plan->nodes.failed || plan->buffers.failed ||
      plan->variadic.failed)
    return headrace_raise("failed", "There is no memory for the headers of an Arrow stream.");
  size_t size = builder->size - header.start;
  int32_t opening[] = {-1, (int32_t)size - 8, (int32_t)(header.table - header.start) - 8};
  memcpy(builder->data + header.start, opening, sizeof opening);
  Piece piece = {PIECE_HEADER, NULL, (int64_t)header.start, (int64_t)size, 1, 0, 0};
  memcpy(plan->pieces.data + header.piece, &piece, sizeof piece);
  return 0;
}

static size_t add_batch_table(Plan *plan, int64_t rows) {
  Builder *builder = &plan->headers;
  size_t batch = headrace_add_table(builder, BATCH_SLOTS);
  headrace_set(builder, batch, BATCH_ROWS, rows);
  headrace_link(builder, batch, BATCH_NODES,
                headrace_add_vector(builder, plan->nodes.data, plan->nodes.size / 16, 16));
  headrace_link(builder, batch, BATCH_BUFFERS,
                headrace_add_vector(builder, plan->buffers.data, plan->buffers.size / 16, 16));
  if (plan->variadic.size > 0)
    headrace_link(builder, batch, BATCH_VARIADIC,
                  headrace_add_vector(builder, plan->variadic.data, plan->variadic.size / 8, 8));
  return batch;
}

// Inner dictionaries go first. This walk also checks that the array has the shape of its schema.
static int add_dictionaries(Plan *plan, const ArrowArray *array, const ArrowSchema *schema) {
  if (array->n_children != schema->n_children || !array->dictionary != !schema->dictionary)
    return unsendable("an Arrow array does not match its schema");
  for (int64_t index = 0; index < array->n_children; index++)
    if (add_dictionaries(plan, array->children[index], schema->children[index]) < 0) return -1;
  if (!schema->dictionary) return 0;
  int64_t id = plan->dictionaries++;
  if (add_dictionaries(plan, array->dictionary, schema->dictionary) < 0) return -1;
  Header header = begin_header(plan, HEADER_DICTIONARY);
  if (add_array(plan, array->dictionary, schema->dictionary, 0, array->dictionary->length) < 0) return -1;
  size_t table = headrace_add_table(&plan->headers, DICTIONARY_SLOTS);
  headrace_set(&plan->headers, table, DICTIONARY_ID, id);
  headrace_link(&plan->headers, table, DICTIONARY_BATCH, add_batch_table(plan, array->dictionary->length));
  return end_header(plan, header, table);
}

static int plan_stream(Plan *plan, const ArrowArray *table, const ArrowSchema *schema, const char *kind) {
  size_t position;
  if (table->length < 0 || table->offset < 0)
    return unsendable("an Arrow array's length or offset is out of range");
  Header header = begin_header(plan, HEADER_SCHEMA);
  if (headrace_write_schema(&plan->headers, schema, kind, &position) < 0 ||
      end_header(plan, header, position) < 0 || add_dictionaries(plan, table, schema) < 0)
    return -1;
  header = begin_header(plan, HEADER_BATCH);
  if (add_children(plan, table, schema, table->offset, table->length) < 0) return -1;
  return end_header(plan, header, add_batch_table(plan, table->length));
}

static void copy_bits(const Piece *piece, uint8_t *into) {
  const uint8_t *from = (const uint8_t *)piece->source + piece->start / 8;
  int64_t shift = piece->start % 8, size = size_of(piece);
  for (int64_t index = 0; index < size; index++) {
    int next = 8 * (index + 1) < shift + piece->count ? from[index + 1] : 0;
    into[index] = (uint8_t)((from[index] | next << 8) >> shift);
  }
  if (piece->count % 8) into[size - 1] &= (uint8_t)((1 << piece->count % 8) - 1);
}

static void copy_piece(const Plan *plan, const Piece *piece, uint8_t *into) {
  if (piece->kind == PIECE_BITS) {
    copy_bits(piece, into);
  } else if (piece->kind == PIECE_REBASED) {
    for (int64_t index = 0; index < piece->count; index++) {
      int64_t value = integer_at(piece->source, piece->start + index, piece->width);
      value = (value < piece->limit ? value : piece->limit) - piece->base;
      memcpy(into + index * piece->width, &value, (size_t)piece->width);
    }
  } else {
    const uint8_t *from = piece->kind == PIECE_HEADER ? plan->headers.data : (const uint8_t *)piece->source;
    memcpy(into, from + piece->start * piece->width, (size_t)size_of(piece));
  }
}

static int carry_out(const Plan *plan, Body *body) {
  static const int32_t end_marker[] = {-1, 0};
  const Piece *pieces = (const Piece *)(const void *)plan->pieces.data;
  size_t count = plan->pieces.size / sizeof(Piece), total = sizeof end_marker;
  for (size_t index = 0; index < count; index++)
    if ((total += padded((size_t)size_of(&pieces[index]))) > MAX_BODY) return too_large();
  if (body->lend) body->owner = body->lend(body->lender, total);
  if (!body->owner && !(body->owner = headrace_payload_new(total))) return -1;
  uint8_t *at = body->owner->data;
  body->data = at;
  body->size = total;
  for (size_t index = 0; index < count; index++) {
    size_t size = (size_t)size_of(&pieces[index]);
    if (pieces[index].source == &headrace_blank) body->blank = at;
    else if (size > 0) copy_piece(plan, &pieces[index], at);
    memset(at + size, 0, padded(size) - size);
    at += padded(size);
  }
  memcpy(at, end_marker, sizeof end_marker);
  return 0;
}

int headrace_write_stream(const ArrowArray *table, const ArrowSchema *schema, const char *kind, Body *body) {
  Plan plan = ZEROED;
  int result = plan_stream(&plan, table, schema, kind) < 0 ? -1 : carry_out(&plan, body);
  Builder *builders[] = {&plan.headers, &plan.pieces, &plan.nodes, &plan.buffers, &plan.variadic};
  for (size_t index = 0; index < COUNT(builders); index++) free(builders[index]->data);
  return result;
}
