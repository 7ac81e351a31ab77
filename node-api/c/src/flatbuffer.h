// As much of FlatBuffers as Arrow's headers need. Failures stick, so callers check once, at the end.
#ifndef HEADRACE_FLATBUFFER_H
#define HEADRACE_FLATBUFFER_H

#include "base.h"

// A signed integer of 1, 2, 4 or 8 bytes, at any alignment.
static inline int64_t integer_at(const void *items, int64_t index, int64_t width) {
  const uint8_t *at = (const uint8_t *)items + index * width;
  int16_t small;
  int32_t medium;
  int64_t large;
  switch (width) {
  case 1: return (int8_t)*at;
  case 2: memcpy(&small, at, 2); return small;
  case 4: memcpy(&medium, at, 4); return medium;
  default: memcpy(&large, at, 8); return large;
  }
}

// ---- Writing, from front to back: a parent comes first, and is linked to each child once that has a place.

typedef struct {
  uint8_t *data;
  size_t size, capacity;
  bool failed;
} Builder;

// Each returns the position of what it added. NULL data stands for zeros.
size_t headrace_append(Builder *builder, const void *data, size_t size);
size_t headrace_add_table(Builder *builder, int slots);
size_t headrace_add_vector(Builder *builder, const void *items, size_t count, size_t width);
size_t headrace_add_string(Builder *builder, const char *text, size_t size);
void headrace_set(Builder *builder, size_t table, int slot, int64_t value);
void headrace_link(Builder *builder, size_t table, int slot, size_t target);
void headrace_link_item(Builder *builder, size_t vector, size_t index, size_t target);

// ---- Reading. Position 0 stands for what is absent, and whatever lies outside reads as 0.

typedef struct {
  const uint8_t *data;
  size_t size;
  bool damaged;
} Flatbuffer;

typedef struct {
  const uint8_t *items;
  size_t count;
} Vector;

size_t headrace_root(Flatbuffer *buffer);
int64_t headrace_scalar(Flatbuffer *buffer, size_t table, int slot, int width, int64_t fallback);
size_t headrace_child(Flatbuffer *buffer, size_t table, int slot);
Vector headrace_vector(Flatbuffer *buffer, size_t table, int slot, size_t width);
size_t headrace_item(Flatbuffer *buffer, Vector tables, size_t index);

#endif
