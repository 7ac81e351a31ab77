// Feeds damaged input to all that parses, and touches all that comes back. The arguments are Arrow streams.
#include "../../../node-api/c/src/arrow.h"
#include "../../../node-api/c/src/frames.h"

#include <assert.h>
#include <math.h>
#include <sys/socket.h>
#include <unistd.h>

static uint64_t seed = 0x9e3779b97f4a7c15;
static volatile uint8_t touched;

static size_t below(size_t limit) {
  seed ^= seed << 13;
  seed ^= seed >> 7;
  seed ^= seed << 17;
  return (size_t)(seed >> 11) % limit;
}

// Returns the new size.
static size_t damage(uint8_t *data, size_t size) {
  static const int64_t edges[] = {0, 1, -1, 8, 13, 127, 128, 255, INT32_MAX, INT32_MIN, INT64_MAX, INT64_MIN};
  for (size_t left = 1 + below(3); left > 0; left--) {
    size_t width = (size_t)1 << below(4), at = below(size / width) * width;
    switch (below(4)) {
    case 0: data[at] ^= (uint8_t)(1 << below(8)); break;
    case 1: data[at] += (uint8_t)(below(17) - 8); break;
    case 2: memcpy(data + at, &edges[below(COUNT(edges))], width); break;
    default: memmove(data + at, data + below(size / width) * width, width);
    }
  }
  return below(16) ? size : below(size);
}

static void touch(const void *data, int64_t start, int64_t size) {
  assert(start >= 0 && size >= 0);
  if (size > 0) touched = ((const uint8_t *)data)[start] ^ ((const uint8_t *)data)[start + size - 1];
}

static void visit(const ArrowArray *array, const ArrowSchema *schema, int64_t index);

// The ends of a range stand for it. Every child is also walked on its own.
static void visit_range(const ArrowArray *array, const ArrowSchema *schema, int64_t child, int64_t start,
                        int64_t size) {
  assert(start >= 0 && size >= 0 && start + size <= array->children[child]->length);
  if (size > 0) visit(array->children[child], schema->children[child], start + size - 1);
}

static void visit_union(const ArrowArray *array, const ArrowSchema *schema, int64_t index, int64_t at) {
  int32_t ids[MAX_UNION_CHILDREN];
  int child = headrace_union_ids(schema->format, ids) - 1;
  while (child >= 0 && ids[child] != integer_at(array->buffers[0], index, 1)) child--;
  assert(child >= 0);
  visit_range(array, schema, child, at, 1);
}

static void visit_run(const ArrowArray *array, const ArrowSchema *schema, int64_t index) {
  Type type;
  headrace_type_of(schema->children[0], &type);
  int64_t run = 0;
  while (integer_at(array->children[0]->buffers[1], run, type.width) <= index) run++;
  assert(run < array->children[0]->length);
  visit_range(array, schema, 1, run, 1);
}

static void visit_view(const ArrowArray *array, int64_t index) {
  int32_t view[4];
  memcpy(view, (const uint8_t *)array->buffers[1] + 16 * index, sizeof view);
  assert(view[0] >= 0);
  if (view[0] <= 12) return;
  assert(view[3] + view[0] <= integer_at(array->buffers[array->n_buffers - 1], view[2], 8));
  touch(array->buffers[2 + view[2]], view[3], view[0]);
}

static void visit(const ArrowArray *array, const ArrowSchema *schema, int64_t index) {
  Type type;
  headrace_type_of(schema, &type);
  assert(index >= 0 && index < array->length);
  const void **buffers = array->buffers;
  if (has_validity(type.layout) && buffers[0] && !bit_at(buffers[0], index)) return;
  int64_t width = type.width, number = 0;
  if (schema->dictionary || type.layout == LAYOUT_BINARY || type.layout == LAYOUT_LIST ||
      type.layout == LAYOUT_LIST_VIEW || type.layout == LAYOUT_DENSE_UNION)
    number = integer_at(buffers[1], index, width);
  if (schema->dictionary && !type.parameters[1] && width < 8) number &= ((int64_t)1 << (8 * width)) - 1;
  if (schema->dictionary) visit(array->dictionary, schema->dictionary, number);
  switch (type.layout) {
  case LAYOUT_NULL: break;
  case LAYOUT_BITS: touch(buffers[1], index / 8, 1); break;
  case LAYOUT_FIXED: touch(buffers[1], index * width, width); break;
  case LAYOUT_BINARY: touch(buffers[2], number, integer_at(buffers[1], index + 1, width) - number); break;
  case LAYOUT_VIEW: visit_view(array, index); break;
  case LAYOUT_LIST:
    visit_range(array, schema, 0, number, integer_at(buffers[1], index + 1, width) - number);
    break;
  case LAYOUT_LIST_VIEW: visit_range(array, schema, 0, number, integer_at(buffers[2], index, width)); break;
  case LAYOUT_FIXED_LIST: visit_range(array, schema, 0, index * width, width); break;
  case LAYOUT_SPARSE_UNION: visit_union(array, schema, index, index); break;
  case LAYOUT_DENSE_UNION: visit_union(array, schema, index, number); break;
  case LAYOUT_RUN_END: visit_run(array, schema, index); break;
  default:
    for (int64_t child = 0; child < array->n_children; child++) visit_range(array, schema, child, index, 1);
  }
}

static void walk(const ArrowArray *array, const ArrowSchema *schema) {
  touch(schema->name, 0, (int64_t)strlen(schema->name) + 1);
  for (int64_t index = 0; index < array->length && index < 20; index++) visit(array, schema, index);
  if (array->length > 0) visit(array, schema, array->length - 1);
  for (int64_t child = 0; child < array->n_children; child++)
    walk(array->children[child], schema->children[child]);
  if (array->dictionary) walk(array->dictionary, schema->dictionary);
}

// Whatever can be read must also survive a slice, a write and another read. It takes the payload over.
static bool try_stream(headrace_payload *payload, bool write_again) {
  ArrowArray array;
  ArrowSchema schema;
  const uint8_t *bytes;
  size_t size;
  if (below(8) == 0 && headrace_read_bytes(payload, &bytes, &size) == 0) touch(bytes, 0, (int64_t)size);
  bool readable = headrace_read_arrow(payload, &array, &schema) == 0;
  headrace_payload_release(payload);
  if (!readable) return false;
  walk(&array, &schema);
  if (write_again) {
    Body body;
    array.offset = (int64_t)below((size_t)array.length + 1);
    array.length -= array.offset;
    bool survived =
        headrace_encode(headrace_array(&array, &schema), &body) == 0 && try_stream(body.owner, false);
    if (!survived) fprintf(stderr, "%s\n", headrace_error());
    assert(survived);
  }
  array.release(&array);
  schema.release(&schema);
  return true;
}

static int fuzz_stream(const char *path) {
  static uint8_t original[1 << 16], copy[sizeof original];
  FILE *file = fopen(path, "rb");
  assert(file);
  size_t size = fread(original, 1, sizeof original, file);
  fclose(file);
  int accepted = 0;
  for (int turn = 0; turn < 400; turn++) {
    memcpy(copy, original, size);
    headrace_payload *payload = headrace_payload_new(turn ? damage(copy, size) : size);
    memcpy(payload->data, copy, payload->size);
    accepted += try_stream(payload, true);
    assert(accepted > 0);
  }
  return accepted;
}

static bool try_frame(void) {
  uint8_t bytes[] = "\x0f\0\0\0\x08\0\0\0input\0in\0{}\0ab\0\0the body";
  size_t size = damage(bytes, sizeof bytes - 1);
  // The sanitizer takes long over sizes that are allowed but huge.
  if (bytes[3] <= 0x20) bytes[3] = bytes[2] = 0;
  if (bytes[7] <= 0x20) bytes[7] = bytes[6] = 0;
  int ends[2];
  bool ready = socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0 && write(ends[1], bytes, size) == (ssize_t)size;
  assert(ready);
  close(ends[1]);
  Frame frame;
  bool readable = headrace_frame_read(ends[0], &frame) == 0;
  for (size_t index = 0; index < 6; index++) touched = (uint8_t)strlen(field_of(&frame, index));
  touch(headrace_payload_data(frame.body), 0, (int64_t)headrace_payload_size(frame.body));
  headrace_frame_free(&frame);
  // The other end has gone, which must not raise SIGPIPE.
  const char *fields[] = {"next"};
  int written = headrace_frame_write(ends[0], fields, 1, NULL);
  assert(written < 0 && !strcmp(headrace_error_code(), "lost"));
  close(ends[0]);
  return readable;
}

static const char json[] =
    " {\"deep\":[{\"n\":\"]}\\\"\"}], \"n\" : -12,\"x\":1.5e3,\"yes\":true,"
    "\"\\u00e9\":\"a\\n\\u0000\\u20ac\\ud83d\\ude00\",\"big\":{\"$bigint\":\"9223372036854775807\"},"
    "\"odd\":{\"$number\":\"-Infinity\"},\"over\":9223372036854775808,\"lone\":\"\\ud83d\"}";

static bool getters_are_right(void) {
  int64_t small, big;
  double number, odd;
  bool yes;
  char *text = NULL;
  size_t size;
  bool right =
      headrace_json_integer(json, "n", &small) == 1 && small == -12 &&
      headrace_json_integer(json, "big", &big) == 1 && big == INT64_MAX &&
      headrace_json_number(json, "x", &number) == 1 && number == 1500 &&
      headrace_json_number(json, "odd", &odd) == 1 && odd == -INFINITY &&
      headrace_json_boolean(json, "yes", &yes) == 1 && yes &&
      headrace_json_string(json, "é", &text, &size) == 1 && size == 10 && !memcmp(text, "a\n\0€😀", 11) &&
      headrace_json_integer(json, "ye", &small) == 0 && headrace_json_integer("{ }", "n", &small) == 0 &&
      headrace_json_integer(json, "x", &small) < 0 && headrace_json_integer(json, "over", &small) < 0 &&
      headrace_json_string(json, "lone", &text, NULL) < 0 && headrace_json_integer("[1]", "n", &small) < 0;
  free(text);
  return right;
}

static bool try_json(void) {
  static const char *const keys[] = {"deep", "n", "x", "yes", "é", "big", "odd", "lone", "absent"};
  uint8_t copy[sizeof json];
  memcpy(copy, json, sizeof json);
  size_t size = damage(copy, sizeof json - 1);
  char *exact = strndup((const char *)copy, size), *text;
  const char *key = keys[below(COUNT(keys))], *start;
  int64_t integer;
  double number;
  bool flag;
  headrace_json_integer(exact, key, &integer);
  headrace_json_number(exact, key, &number);
  headrace_json_boolean(exact, key, &flag);
  if (headrace_json_string(exact, key, &text, &size) == 1) {
    touch(text, 0, (int64_t)size + 1);
    free(text);
  }
  bool found = headrace_json_raw(exact, key, &start, &size) == 1;
  if (found) touch(start, 0, (int64_t)size);
  free(exact);
  return found;
}

int main(int count, char **paths) {
  int streams = 0, frames = 0, texts = 0;
  if (!getters_are_right()) return 1;
  for (int index = 1; index < count; index++) streams += fuzz_stream(paths[index]);
  for (int turn = 0; turn < 5000; turn++) frames += try_frame();
  for (int turn = 0; turn < 50000; turn++) texts += try_json();
  printf("%d %d %d\n", streams, frames, texts);
  return 0;
}
