// dora's C node API, on top of Headrace's. It has no way to return an error's text, so that is printed.
#ifndef HEADRACE_DORA_NODE_API_H
#define HEADRACE_DORA_NODE_API_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "headrace.h"

enum DoraEventType {
  DoraEventType_Stop,
  DoraEventType_Input,
  DoraEventType_InputClosed,
  DoraEventType_Error,
  DoraEventType_Unknown
};

static inline int headrace_dora_complain(const char *text) {
  fprintf(stderr, "headrace: %s\n", text);
  return -1;
}

static inline void *init_dora_context_from_env(void) {
  headrace_node *node = headrace_init();
  if (!node) headrace_dora_complain(headrace_error());
  return node;
}

static inline void free_dora_context(void *context) {
  headrace_node *node = (headrace_node *)context;
  if (node && headrace_about(node)->dynamic && headrace_close(node) < 0)
    headrace_dora_complain(headrace_error());
  headrace_free(node);
}

// NULL once there are no more events.
static inline void *dora_next_event(void *context) {
  headrace_event *event = headrace_next((headrace_node *)context, HEADRACE_FOREVER);
  if (!event) headrace_dora_complain(headrace_error());
  else if (event->type != HEADRACE_END) return event;
  headrace_event_free(event);
  return NULL;
}

static inline void free_dora_event(void *event) { headrace_event_free((headrace_event *)event); }

static inline enum DoraEventType read_dora_event_type(void *event) {
  switch (((headrace_event *)event)->type) {
  case HEADRACE_STOP: return DoraEventType_Stop;
  case HEADRACE_INPUT: return DoraEventType_Input;
  case HEADRACE_INPUT_CLOSED: return DoraEventType_InputClosed;
  case HEADRACE_ERROR: return DoraEventType_Error;
  default: return DoraEventType_Unknown;
  }
}

static inline void *dora_next_input(void *context) {
  void *event;
  while ((event = dora_next_event(context)) && read_dora_event_type(event) != DoraEventType_Input)
    free_dora_event(event);
  return event;
}

static inline void read_dora_input_id(void *event, char **id, size_t *size) {
  const headrace_event *input = (headrace_event *)event;
  *id = input->type == HEADRACE_INPUT ? (char *)input->id : NULL;
  *size = *id ? strlen(*id) : 0;
}

// An input that is not bytes ends the program, since the caller would take it for an empty one.
static inline void read_dora_input_data(void *event, char **data, size_t *size) {
  const headrace_event *input = (headrace_event *)event;
  const uint8_t *bytes = NULL;
  *size = 0;
  if (input->type == HEADRACE_INPUT && headrace_read_bytes(input->payload, &bytes, size) < 0) {
    fprintf(stderr, "headrace: input \"%s\": %s\n", input->id, headrace_error());
    exit(1);
  }
  *data = *size ? (char *)bytes : NULL;
}

// Seconds since 1970 in the upper 32 bits, and their fraction in the lower. 0 for any event but an input.
static inline unsigned long long read_dora_input_timestamp(void *event) {
  unsigned long long microseconds = (unsigned long long)((headrace_event *)event)->sent_at_us;
  return (microseconds / 1000000 << 32) + (microseconds % 1000000 << 32) / 1000000;
}

static inline int dora_send_output(void *context, const char *id, size_t id_size, const char *data,
                                   size_t size) {
  char *output = (char *)calloc(id_size + 1, 1);
  if (!output) return headrace_dora_complain("Out of memory.");
  memcpy(output, id, id_size);
  int sent = headrace_send((headrace_node *)context, output, headrace_bytes(data, size), NULL);
  free(output);
  return sent < 0 ? headrace_dora_complain(headrace_error()) : 0;
}

#endif
