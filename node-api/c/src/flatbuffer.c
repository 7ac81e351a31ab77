// Builds flatbuffers, and reads them without ever leaving their bytes.
#include "flatbuffer.h"

size_t headrace_append(Builder *builder, const void *data, size_t size) {
  size_t at = builder->size;
  if (builder->failed || size == 0) return at;
  if (size > builder->capacity - at) {
    size_t capacity = 2 * (at + size) + 512;
    uint8_t *grown = size <= MAX_BODY && at <= MAX_BODY ? (uint8_t *)realloc(builder->data, capacity) : NULL;
    builder->failed = !grown;
    if (!grown) return at;
    builder->data = grown;
    builder->capacity = capacity;
  }
  if (data) memcpy(builder->data + at, data, size);
  else memset(builder->data + at, 0, size);
  builder->size += size;
  return at;
}

static void put(Builder *builder, size_t at, uint64_t value, size_t width) {
  if (!builder->failed) memcpy(builder->data + at, &value, width);
}

// Tables and vectors open with 4 bytes, and what follows those is aligned to 8.
static size_t add_opening(Builder *builder, size_t value) {
  headrace_append(builder, NULL, padded(builder->size + 4) - 4 - builder->size);
  size_t at = headrace_append(builder, NULL, 4);
  put(builder, at, value, 4);
  return at;
}

// Every slot takes 8 bytes, which suits a little-endian value of any width.
size_t headrace_add_table(Builder *builder, int slots) {
  size_t count = (size_t)slots;
  headrace_append(builder, NULL, builder->size % 2);
  size_t vtable = headrace_append(builder, NULL, 4 + 2 * count);
  size_t table = add_opening(builder, 0);
  headrace_append(builder, NULL, 8 * count);
  put(builder, vtable, 4 + 2 * count, 2);
  put(builder, vtable + 2, 4 + 8 * count, 2);
  put(builder, table, table - vtable, 4);
  return table;
}

size_t headrace_add_vector(Builder *builder, const void *items, size_t count, size_t width) {
  size_t at = add_opening(builder, count);
  headrace_append(builder, items, count * width);
  return at;
}

size_t headrace_add_string(Builder *builder, const char *text, size_t size) {
  size_t at = headrace_add_vector(builder, text, size, 1);
  headrace_append(builder, NULL, 1);
  return at;
}

static size_t slot_offset(int slot) { return 4 + 8 * (size_t)slot; }

void headrace_set(Builder *builder, size_t table, int slot, int64_t value) {
  if (builder->failed) return;
  size_t vtable = table - (size_t)integer_at(builder->data + table, 0, 4);
  put(builder, vtable + 4 + 2 * (size_t)slot, slot_offset(slot), 2);
  put(builder, table + slot_offset(slot), (uint64_t)value, 8);
}

void headrace_link(Builder *builder, size_t table, int slot, size_t target) {
  headrace_set(builder, table, slot, (int64_t)(target - table - slot_offset(slot)));
}

void headrace_link_item(Builder *builder, size_t vector, size_t index, size_t target) {
  size_t at = vector + 4 + 4 * index;
  put(builder, at, target - at, 4);
}

static bool holds(Flatbuffer *buffer, uint64_t at, uint64_t size) {
  if (at > buffer->size || size > buffer->size - at) buffer->damaged = true;
  return !buffer->damaged;
}

static int64_t load(Flatbuffer *buffer, size_t at, int width) {
  return holds(buffer, at, (uint64_t)width) ? integer_at(buffer->data + at, 0, width) : 0;
}

static size_t follow(Flatbuffer *buffer, size_t at) {
  uint64_t target = (uint64_t)at + (uint32_t)load(buffer, at, 4);
  return holds(buffer, target, 4) ? (size_t)target : 0;
}

static size_t locate(Flatbuffer *buffer, size_t table, int slot) {
  if (!table) return 0;
  size_t vtable = table - (size_t)load(buffer, table, 4), entry = 4 + 2 * (size_t)slot;
  if (entry + 2 > (uint16_t)load(buffer, vtable, 2)) return 0;
  size_t offset = (uint16_t)load(buffer, vtable + entry, 2);
  return offset ? table + offset : 0;
}

size_t headrace_root(Flatbuffer *buffer) { return follow(buffer, 0); }

int64_t headrace_scalar(Flatbuffer *buffer, size_t table, int slot, int width, int64_t fallback) {
  size_t at = locate(buffer, table, slot);
  return at ? load(buffer, at, width) : fallback;
}

size_t headrace_child(Flatbuffer *buffer, size_t table, int slot) {
  size_t at = locate(buffer, table, slot);
  return at ? follow(buffer, at) : 0;
}

Vector headrace_vector(Flatbuffer *buffer, size_t table, int slot, size_t width) {
  Vector vector = {buffer->data, 0};
  size_t at = headrace_child(buffer, table, slot);
  uint64_t count = at ? (uint32_t)load(buffer, at, 4) : 0;
  if (at && holds(buffer, at + 4, count * width)) {
    vector.items += at + 4;
    vector.count = (size_t)count;
  }
  return vector;
}

size_t headrace_item(Flatbuffer *buffer, Vector tables, size_t index) {
  return follow(buffer, (size_t)(tables.items - buffer->data) + 4 * index);
}
