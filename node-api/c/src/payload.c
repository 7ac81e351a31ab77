// The one place where the memory of payloads is allocated and freed.
#include "payload.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define SEGMENT_HEADER 64

const uint64_t headrace_blank = 0;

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
  payload->mapped = payload->is_message = false;
  return payload;
}

// The kernel keeps the lock for as long as the mapping, so the descriptor can go at once.
static void *map_file(const char *path, size_t size, bool to_write) {
  int file = open(path, (to_write ? O_RDWR : O_RDONLY) | O_CLOEXEC);
  if (file < 0) return MAP_FAILED;
  struct stat status;
  void *memory = MAP_FAILED;
  if ((to_write || flock(file, LOCK_SH | LOCK_NB) == 0) && fstat(file, &status) == 0 &&
      (size_t)status.st_size >= size)
    memory = mmap(NULL, size, PROT_READ | PROT_WRITE, to_write ? MAP_SHARED : MAP_PRIVATE, file, 0);
  close(file);
  return memory;
}

headrace_payload *headrace_payload_map(const char *path, size_t size, bool to_write) {
  headrace_payload *payload = headrace_payload_new(0);
  void *memory = payload ? map_file(path, SEGMENT_HEADER + size, to_write) : MAP_FAILED;
  if (memory == MAP_FAILED) {
    free(payload);
    return NULL;
  }
  payload->data = (uint8_t *)memory + SEGMENT_HEADER;
  payload->size = size;
  payload->mapped = true;
  return payload;
}

headrace_payload *headrace_payload_view(const char *path, size_t size, uint64_t serial) {
  headrace_payload *view = headrace_payload_map(path, size, false);
  if (!view || !memcmp(view->data - SEGMENT_HEADER, &serial, sizeof serial)) return view;
  headrace_payload_release(view);
  return NULL;
}

headrace_payload *headrace_payload_retain(headrace_payload *payload) {
  if (payload) __atomic_add_fetch(&payload->references, 1, __ATOMIC_RELAXED);
  return payload;
}

void headrace_payload_release(headrace_payload *payload) {
  if (!payload || __atomic_sub_fetch(&payload->references, 1, __ATOMIC_ACQ_REL) > 0) return;
  if (payload->mapped) munmap(payload->data - SEGMENT_HEADER, SEGMENT_HEADER + payload->size);
  free(payload);
}

const uint8_t *headrace_payload_data(const headrace_payload *payload) {
  return payload ? payload->data : NULL;
}
size_t headrace_payload_size(const headrace_payload *payload) { return payload ? payload->size : 0; }
