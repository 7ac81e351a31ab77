// Keeps the mappings of lent segments, by path.
#include "mappings.h"

#include <unistd.h>

// A thread that is still writing the segment has a reference of its own.
static void forget(Mappings *mappings, size_t index) {
  free(mappings->kept[index].path);
  headrace_payload_release(mappings->kept[index].memory);
  mappings->kept[index] = mappings->kept[--mappings->count];
}

static headrace_payload *add(Mappings *mappings, const char *path, size_t capacity) {
  // A mapping would keep a removed segment's memory from the system.
  for (size_t index = mappings->count; index-- > 0;)
    if (access(mappings->kept[index].path, F_OK) < 0) forget(mappings, index);
  if (mappings->count == COUNT(mappings->kept)) forget(mappings, 0);
  Mapping *added = &mappings->kept[mappings->count++];
  added->path = strdup(path);
  added->memory = added->path ? headrace_payload_map(path, capacity, true) : NULL;
  if (added->memory) return added->memory;
  forget(mappings, mappings->count - 1);
  return NULL;
}

headrace_payload *headrace_mappings_get(Mappings *mappings, const char *path, size_t capacity) {
  pthread_mutex_lock(&mappings->lock);
  size_t index = 0;
  while (index < mappings->count && strcmp(mappings->kept[index].path, path)) index++;
  headrace_payload *memory = headrace_payload_retain(index < mappings->count ? mappings->kept[index].memory
                                                                             : add(mappings, path, capacity));
  pthread_mutex_unlock(&mappings->lock);
  return memory;
}

void headrace_mappings_free(Mappings *mappings) {
  while (mappings->count > 0) forget(mappings, 0);
  pthread_mutex_destroy(&mappings->lock);
}
