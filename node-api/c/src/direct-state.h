// What the parts of the direct link share. All of it is used under `lock`.
#ifndef HEADRACE_DIRECT_STATE_H
#define HEADRACE_DIRECT_STATE_H

#include "direct.h"

#include <pthread.h>

#define MAX_UNREPORTED 256
// The places of a `message` frame's fields. Only a copy from the proxy has the last.
enum {
  AT_TOKEN = 1,
  AT_SEQ,
  AT_SENT,
  AT_TRACEPARENT,
  AT_TRACESTATE,
  AT_BAGGAGE,
  AT_JOURNEY,
  AT_METADATA,
  AT_SIZE,
  AT_SEGMENT,
  AT_SERIAL,
  AT_ARRIVED
};

typedef struct {
  char *data;
  size_t size, capacity;
} Bytes;

// Frames in the order in which they came.
typedef struct {
  Frame *items;
  size_t first, end, capacity;
} Frames;

// A socket that never blocks, and what has been read of a frame that is not yet whole.
typedef struct {
  int socket;
  Bytes unread;
} Source;

// What the sends of an event go on from. Outside any event it is empty, and each send begins a trace.
typedef struct {
  char traceparent[56];
  Bytes tracestate, baggage;
  Bytes journey; // If it ends with a comma, it lacks the time of the send.
} Cause;

typedef struct {
  Cause cause;
  bool unknown; // Only the proxy knows what a send continues now.
  int64_t outer_spans, sends, offset, latest, share, allowance;
  bool follows_parent;
  char mark[9];
  uint64_t random;
} Tracer;

// The fields of a send from SENT_AT to JOURNEY. The texts last until the tracer is next used.
typedef struct {
  Digits sent_at;
  char traceparent[56];
  const char *tracestate, *baggage;
  Bytes journey;
} Envelope;

typedef struct Output {
  struct Output *next;
  Frame grant; // The latest `output` frame.
  Frames spares;
  int64_t posts;
} Output;

typedef struct Link {
  struct Link *next;
  char *path;
  int socket;
} Link;

struct Direct {
  pthread_mutex_t lock;
  pthread_mutex_t turn; // Held by the thread that takes the events, also while it waits.
  Tracer tracer;
  Source journal, feed;
  Bytes records; // Those that are about to be written.
  int64_t unreported;
  size_t unreported_bytes;

  Output *outputs;
  Link *links;

  int listener;
  Source *sources;
  size_t source_count;
  Frames queue;
  Frame lease;        // It has no fields without a lease.
  int64_t *next_seqs; // For each stream of the lease.
  int64_t lease_id, idle_since;
  int64_t handling; // The size of the event in hand, or -1 between events.
};

// These return -1 with the failure recorded, unless they say otherwise.
int headrace_bytes_add(Bytes *bytes, const void *data, size_t size);
// Makes the bytes a text with a NUL behind it.
int headrace_bytes_format(Bytes *bytes, const char *format, ...) __attribute__((format(printf, 2, 3)));
static inline const char *text_of(const Bytes *bytes) { return bytes->size > 0 ? bytes->data : ""; }
int headrace_frames_push(Frames *frames, Frame *frame);
void headrace_frames_clear(Frames *frames);
// Adds the whole frames that have come. Returns 1 once the other end has closed.
int headrace_source_read(Source *source, Frames *frames);
// Writes what goes at once, and returns how much that is, or -1 with nothing recorded.
int64_t headrace_write_some(int socket, const void *data, size_t size);
int headrace_put_frame(Bytes *bytes, const char *const *fields, size_t count, const void *body, size_t size);
// Writes the `records` to the journal.
int headrace_journal_flush(Direct *direct);
// Notes a message that has been sent or finished, and wakes the proxy after `every` of them.
void headrace_journal_count(Direct *direct, size_t size, int64_t every);
int headrace_grants_read(Direct *direct);
void headrace_outputs_free(Direct *direct);

void headrace_tracer_configure(Tracer *tracer, const Frame *node);
// Cluster time, in microseconds. It is later than `after`, and than any time that it gave before.
int64_t headrace_tracer_now(Tracer *tracer, int64_t after);
// With a NULL `traceparent`, what a send continues is left to the proxy.
int headrace_tracer_begin(Tracer *tracer, const char *traceparent, const char *tracestate,
                          const char *baggage, const char *journey);
// Begins the handling of a `message`. Returns 1, or 0 if that is left to the proxy.
int headrace_tracer_handle(Tracer *tracer, const Frame *message, const char *edge, bool cyclic,
                           int64_t arrived, int64_t taken);
// Returns 1, or 0 if the envelope is left to the proxy. The caller frees its journey.
int headrace_tracer_envelope(Tracer *tracer, Envelope *envelope);

#endif
