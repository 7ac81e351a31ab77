// The gateway's frames, and the calls that are made of them.
#ifndef HEADRACE_FRAMES_H
#define HEADRACE_FRAMES_H

#include "payload.h"

#include <sys/socket.h>

#define MAX_CALL_FIELDS 6

// macOS has another way to do what this flag does; see new_socket.
#ifndef MSG_NOSIGNAL
#define MSG_NOSIGNAL 0
#endif

typedef struct {
  char text[24];
} Digits;

// A negative number stands for a field that does not apply.
static inline Digits digits_of(int64_t number) {
  Digits digits = ZEROED;
  if (number >= 0) snprintf(digits.text, sizeof digits.text, "%" PRId64, number);
  return digits;
}

typedef struct {
  char **fields; // One allocation: the pointers, a NULL, and the text.
  size_t count;
  headrace_payload *body; // NULL if it is empty.
} Frame;

// Records that the daemon has gone, and returns -1.
int headrace_lost(void);
// Connects to the gateway, and greets it.
int headrace_socket_open(const char *path);
// These two are for direct links. They return -1 with nothing recorded.
int headrace_socket_connect(const char *path);
int headrace_socket_listen(const char *path);
// A NULL field is an empty one. `body` may be NULL.
int headrace_frame_write(int socket, const char *const *fields, size_t count, const Body *body);
int headrace_frame_read(int socket, Frame *frame);
// Makes a frame from the bytes of its head and its body.
int headrace_frame_copy(const char *head, size_t head_size, const void *body, size_t size, Frame *frame);
// Makes a frame with no body.
int headrace_frame_of(const char *const *fields, size_t count, Frame *frame);
void headrace_frame_free(Frame *frame);

static inline const char *field_of(const Frame *frame, size_t index) {
  return index < frame->count ? frame->fields[index] : "";
}
static inline bool is_named(const Frame *frame, const char *name) {
  return !strcmp(field_of(frame, 0), name);
}
static inline int64_t number_of(const Frame *frame, size_t index) {
  return strtoll(field_of(frame, index), NULL, 10);
}
// The body as text, which the caller frees.
char *headrace_frame_text(const Frame *frame);

// A refusal is a failure. After any other answer, the caller frees the frame.
int headrace_call(headrace_node *node, const char *const *fields, size_t count, const Body *body,
                  Frame *answer);
// Its two halves, for a caller who must know whether the daemon has heard the call.
int headrace_exchange(headrace_node *node, const char *const *fields, size_t count, const Body *body,
                      Frame *answer);
int headrace_check_refusal(Frame *answer);

// Whether the event in hand is in a trace that is not sampled.
bool headrace_is_unsampled(headrace_node *node);
void headrace_set_unsampled(headrace_node *node, bool unsampled);

#endif
