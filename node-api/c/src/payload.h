// The bodies of frames, in both directions.
#ifndef HEADRACE_PAYLOAD_H
#define HEADRACE_PAYLOAD_H

#include "base.h"

struct headrace_payload {
  uint8_t *data; // Aligned to 8 bytes.
  size_t size;
  size_t references;
  bool mapped;     // The data is in a segment, behind its header.
  bool is_message; // It has come on an input, and so is known to be an Arrow stream.
};

// With one reference, and bytes that are not yet set.
headrace_payload *headrace_payload_new(size_t size);
// The payload of a segment: a private view that keeps it from being reused, or else a mapping to write.
// NULL if it cannot be had, for which every caller has another way.
headrace_payload *headrace_payload_map(const char *path, size_t size, bool to_write);
// A view, if the segment still holds the payload of that serial number.
headrace_payload *headrace_payload_view(const char *path, size_t size, uint64_t serial);

// Stands for numbers that are to be written once their place in the stream is known.
extern const uint64_t headrace_blank;

// The body of a call. `owner` is NULL if the bytes are the caller's.
typedef struct {
  const void *data;
  size_t size;
  headrace_payload *owner;
  void *blank; // Where the numbers that headrace_blank stood for belong.
  // If it is set, it is asked for the memory first, and may answer with NULL.
  headrace_payload *(*lend)(void *lender, size_t size);
  void *lender;
} Body;

// Whether it is the author's own bytes, which may be malformed.
bool headrace_is_unchecked(headrace_value value);
int headrace_encode(headrace_value value, Body *body);
// The same for a body that is zeroed but for its lender.
int headrace_encode_lent(headrace_value value, Body *body);

#endif
