// The bodies of frames, in both directions.
#ifndef HEADRACE_PAYLOAD_H
#define HEADRACE_PAYLOAD_H

#include "base.h"

struct headrace_payload {
  uint8_t *data; // Aligned to 8 bytes.
  size_t size;
  size_t references;
};

// With one reference, and bytes that are not yet set.
headrace_payload *headrace_payload_new(size_t size);

// The body of a call. `owner` is NULL if the bytes are the caller's.
typedef struct {
  const void *data;
  size_t size;
  headrace_payload *owner;
} Body;

int headrace_encode(headrace_value value, Body *body);

#endif
