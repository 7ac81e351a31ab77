// Opens the Arrow codec to Python's ctypes, as a shared library.
#include "../../../node-api/c/src/arrow.h"

// The payload is released here, so only the array keeps it alive. A negative index asks for the only batch.
int decode(const void *stream, size_t size, int index, ArrowArray *array, ArrowSchema *schema) {
  headrace_payload *payload = headrace_payload_new(size);
  memcpy(payload->data, stream, size);
  int result = index < 0 ? headrace_read_arrow(payload, array, schema)
                         : headrace_read_batch(payload, (size_t)index, array, schema);
  headrace_payload_release(payload);
  return result;
}

int encode(const ArrowArray *array, const ArrowSchema *schema, bool as_table,
           void (*take)(const void *, size_t)) {
  Body body;
  int result =
      headrace_encode(as_table ? headrace_table(array, schema) : headrace_array(array, schema), &body);
  if (result == 0) take(body.data, body.size);
  headrace_payload_release(body.owner);
  array->release((ArrowArray *)array);
  schema->release((ArrowSchema *)schema);
  return result;
}
