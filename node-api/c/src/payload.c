// The one place where the memory of payloads is allocated and freed.
#include "payload.h"

headrace_payload *headrace_payload_new(size_t size) {
  size_t front = padded(sizeof(headrace_payload));
  headrace_payload *payload = (headrace_payload *)malloc(front + size);
  if (!payload) {
    headrace_raise("failed", "There is no memory for a payload of %zu bytes.", size);
    return NULL;
  }
  payload->data = (uint8_t *)payload + front;
  payload->size = size;
  payload->references = 1;
  return payload;
}

headrace_payload *headrace_payload_retain(headrace_payload *payload) {
  if (payload) __atomic_add_fetch(&payload->references, 1, __ATOMIC_RELAXED);
  return payload;
}

void headrace_payload_release(headrace_payload *payload) {
  if (payload && __atomic_sub_fetch(&payload->references, 1, __ATOMIC_ACQ_REL) == 0) free(payload);
}

const uint8_t *headrace_payload_data(const headrace_payload *payload) {
  return payload ? payload->data : NULL;
}
size_t headrace_payload_size(const headrace_payload *payload) { return payload ? payload->size : 0; }
