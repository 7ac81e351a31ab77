/* dora's C operator API, on top of Headrace's. It is compatible in source, not in binary. */
#ifndef HEADRACE_DORA_OPERATOR_API_H
#define HEADRACE_DORA_OPERATOR_API_H

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "headrace_operator.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Whoever is handed one whose `cap` is not 0 frees it. */
typedef struct Vec_uint8 {
  uint8_t *ptr;
  size_t len;
  size_t cap;
} Vec_uint8_t;

typedef struct DoraResult {
  Vec_uint8_t error;
} DoraResult_t;

typedef struct DoraInitResult {
  DoraResult_t result;
  void *operator_context;
} DoraInitResult_t;

typedef uint8_t DoraStatus_t;
enum { DORA_STATUS_CONTINUE, DORA_STATUS_STOP, DORA_STATUS_STOP_ALL };

typedef struct OnEventResult {
  DoraResult_t result;
  DoraStatus_t status;
} OnEventResult_t;

typedef struct Input {
  Vec_uint8_t id;
  Vec_uint8_t data;
} Input_t;

typedef struct Output {
  Vec_uint8_t id;
  Vec_uint8_t data;
} Output_t;

typedef struct RawEvent {
  Input_t *input;
  Vec_uint8_t input_closed;
  bool stop;
  Vec_uint8_t error;
} RawEvent_t;

typedef struct SendOutput {
  struct {
    void *env_ptr;
    DoraResult_t (*call)(void *env_ptr, Output_t output);
  } send_output;
} SendOutput_t;

/* The operator defines these three. Define HEADRACE_DORA_EVENT as RawEvent_t if its event is not const. */
#ifndef HEADRACE_DORA_EVENT
#define HEADRACE_DORA_EVENT const RawEvent_t
#endif
DoraInitResult_t dora_init_operator(void);
OnEventResult_t dora_on_event(HEADRACE_DORA_EVENT *event, const SendOutput_t *send_output,
                              void *operator_context);
DoraResult_t dora_drop_operator(void *operator_context);

/* With a NUL after its bytes. */
static inline Vec_uint8_t headrace_dora_allocate(size_t size) {
  Vec_uint8_t vector = {(uint8_t *)malloc(size + 1), size, size + 1};
  if (!vector.ptr) abort();
  vector.ptr[size] = 0;
  return vector;
}

static inline Vec_uint8_t headrace_dora_copy(const void *bytes, size_t size) {
  Vec_uint8_t vector = headrace_dora_allocate(size);
  memcpy(vector.ptr, bytes, size);
  return vector;
}

static inline void dora_free_data(Vec_uint8_t data) {
  if (data.cap > 0) free(data.ptr);
}

static inline Vec_uint8_t dora_read_data(const Input_t *input) {
  return headrace_dora_copy(input->data.ptr, input->data.len);
}

static inline char *dora_read_input_id(const Input_t *input) {
  return (char *)headrace_dora_copy(input->id.ptr, input->id.len).ptr;
}

static inline void dora_free_input_id(char *id) { free(id); }

static inline DoraResult_t headrace_dora_send(void *environment, Output_t output) {
  static char refused[] = "the send was refused";
  const headrace_host *host = (const headrace_host *)environment;
  DoraResult_t result = {{NULL, 0, 0}};
  if (HEADRACE_HOST(host, send)((const char *)output.id.ptr, output.id.len, HEADRACE_AS_BYTES,
                                output.data.ptr, output.data.len, NULL, 0) < 0) {
    result.error.ptr = (uint8_t *)refused;
    result.error.len = sizeof refused - 1;
  }
  dora_free_data(output.id);
  dora_free_data(output.data);
  return result;
}

static inline DoraResult_t dora_send_operator_output(const SendOutput_t *sender, const char *id,
                                                     const uint8_t *data, size_t size) {
  Output_t output = {{(uint8_t *)id, strlen(id), 0}, {(uint8_t *)data, size, 0}};
  return headrace_dora_send(sender->send_output.env_ptr, output);
}

/* Its `ptr` is NULL if the event has no such part. */
static inline Vec_uint8_t headrace_dora_read(const headrace_host *host, int32_t part) {
  Vec_uint8_t vector = {NULL, 0, 0};
  int32_t size = HEADRACE_HOST(host, read)(part, NULL, 0);
  if (size < 0) return vector;
  vector = headrace_dora_allocate((size_t)size);
  HEADRACE_HOST(host, read)(part, vector.ptr, vector.len);
  return vector;
}

static inline void headrace_dora_report(const headrace_host *host, DoraResult_t result) {
  if (result.error.ptr) HEADRACE_HOST(host, fail)((const char *)result.error.ptr, result.error.len);
  dora_free_data(result.error);
}

static inline void headrace_dora_fail(const headrace_host *host, const char *message) {
  HEADRACE_HOST(host, fail)(message, strlen(message));
}

__attribute__((weak)) void *headrace_operator_init(const headrace_host *host) {
  DoraInitResult_t made = dora_init_operator();
  headrace_dora_report(host, made.result);
  return made.operator_context;
}

__attribute__((weak)) int32_t headrace_operator_event(const headrace_host *host, void *self, int32_t type) {
  if (type > HEADRACE_ON_ERROR) return HEADRACE_OPERATOR_CONTINUE;
  Input_t input = {headrace_dora_read(host, HEADRACE_PART_ID), headrace_dora_read(host, HEADRACE_PART_BYTES)};
  Vec_uint8_t error = headrace_dora_read(host, HEADRACE_PART_DETAIL);
  RawEvent_t event = {
      type == HEADRACE_ON_INPUT ? &input : NULL, {NULL, 0, 0}, type == HEADRACE_ON_STOP, error};
  if (type == HEADRACE_ON_INPUT_CLOSED) event.input_closed = input.id;
  SendOutput_t sender = {{(void *)host, headrace_dora_send}};
  OnEventResult_t outcome = {{{NULL, 0, 0}}, DORA_STATUS_CONTINUE};

  if (event.input && !input.data.ptr)
    headrace_dora_fail(host, "dora's API reads only numbers or one string. Use headrace_operator.h.");
  else outcome = dora_on_event(&event, &sender, self);
  headrace_dora_report(host, outcome.result);
  dora_free_data(input.id);
  dora_free_data(input.data);
  dora_free_data(error);
  return outcome.status;
}

__attribute__((weak)) void headrace_operator_drop(const headrace_host *host, void *self) {
  headrace_dora_report(host, dora_drop_operator(self));
}

#ifdef __cplusplus
}
#endif

#endif
