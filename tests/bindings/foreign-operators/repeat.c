/* Sends each message on twice, as a whole Arrow stream with its metadata, and counts the messages in its
 * state. */
#include <stdio.h>
#include <stdlib.h>

#include "headrace_operator.h"

void *headrace_operator_init(const headrace_host *host) {
  int *count = (int *)calloc(1, sizeof *count);
  HEADRACE_HOST(host, state_get)("count", 5, count, sizeof *count);
  return count;
}

int32_t headrace_operator_event(const headrace_host *host, void *self, int32_t event) {
  if (event != HEADRACE_ON_INPUT) return HEADRACE_OPERATOR_CONTINUE;
  char metadata[256];
  int32_t metadata_size = HEADRACE_HOST(host, read)(HEADRACE_PART_METADATA, metadata, sizeof metadata);
  size_t size = (size_t)HEADRACE_HOST(host, read)(HEADRACE_PART_PAYLOAD, NULL, 0);
  void *payload = malloc(size);
  HEADRACE_HOST(host, read)(HEADRACE_PART_PAYLOAD, payload, size);
  for (int copy = 0; copy < 2; copy++) HEADRACE_HOST(host, send)
  ("out", 3, HEADRACE_AS_ARROW, payload, size, metadata, metadata_size < 0 ? 0 : metadata_size);
  free(payload);
  ++*(int *)self;
  HEADRACE_HOST(host, state_set)("count", 5, self, sizeof(int));
  return HEADRACE_OPERATOR_CONTINUE;
}

void headrace_operator_drop(const headrace_host *host, void *self) {
  (void)host;
  printf("repeated %d\n", *(int *)self);
  free(self);
}
