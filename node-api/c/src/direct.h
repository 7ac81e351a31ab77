// The direct link: messages go straight to and from other programs, and the proxy is told afterwards.
#ifndef HEADRACE_DIRECT_H
#define HEADRACE_DIRECT_H

#include "frames.h"

typedef struct Direct Direct;

// NULL if the node has none. The functions here, all but `next`, then do nothing, and return 0.
Direct *headrace_direct_of(headrace_node *node);
// It owns the connections. `listener` is -1 if the program does not listen.
Direct *headrace_direct_new(int journal, int feed, int listener);
void headrace_direct_free(Direct *direct);
int64_t headrace_monotonic_us(void);

// Returns 1, or 0 if the message has to be sent with a call. `loan` is `ok PATH CAPACITY SERIAL` if the body
// is in that segment, and otherwise NULL.
int headrace_direct_post(headrace_node *node, const char *output, const char *metadata, const Body *body,
                         const Frame *loan);
// Returns 1 if a segment has been lent ahead, which `loan` then describes.
int headrace_direct_spare(Direct *direct, const char *output, size_t size, Frame *loan);
int headrace_direct_read_grants(Direct *direct);
// The author has begun or ended a span.
void headrace_direct_note_span(Direct *direct, bool begun);

// As the call `next`. A negative timeout is none.
int headrace_direct_next(Direct *direct, headrace_node *node, int64_t timeout_ms, Frame *event);
int headrace_direct_has_message(Direct *direct);

#endif
