// The segments that a node has been lent stay mapped, since the same ones come again.
#ifndef HEADRACE_MAPPINGS_H
#define HEADRACE_MAPPINGS_H

#include "payload.h"

#include <pthread.h>

typedef struct {
  char *path;
  headrace_payload *memory;
} Mapping;

typedef struct {
  pthread_mutex_t lock;
  Mapping kept[256];
  size_t count;
} Mappings;

Mappings *headrace_mappings_of(headrace_node *node);
// A reference for the caller, or NULL if the segment cannot be mapped.
headrace_payload *headrace_mappings_get(Mappings *mappings, const char *path, size_t capacity);
void headrace_mappings_free(Mappings *mappings);

#endif
