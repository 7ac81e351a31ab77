// Takes messages under a lease: from other programs' links, and from the copies on the proxy's feed.
#include "direct-state.h"

#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

// The fields of a `lease` frame, and those of each stream in it.
enum { LEASE_ID = 1, LEASE_EVERY, LEASE_STREAMS };
enum { STREAM_TOKEN, STREAM_INPUT, STREAM_SEQ, STREAM_KEEP, STREAM_EDGE, STREAM_CYCLIC, STREAM_FIELDS };
// What is waited on before the links.
enum { POLL_JOURNAL, POLL_FEED, POLL_LISTENER, POLL_LINKS };

static bool is_leased(const Direct *direct) { return direct->lease.count > 0; }

// Where the fields of the message's stream begin in the lease, or 0 if it is not there.
static size_t stream_of(const Direct *direct, const Frame *message) {
  for (size_t at = LEASE_STREAMS; at + STREAM_FIELDS <= direct->lease.count; at += STREAM_FIELDS)
    if (!strcmp(field_of(&direct->lease, at + STREAM_TOKEN), field_of(message, AT_TOKEN))) return at;
  return 0;
}

static int64_t *next_seq_of(const Direct *direct, size_t stream) {
  return &direct->next_seqs[(stream - LEASE_STREAMS) / STREAM_FIELDS];
}

static int follow_feed(Direct *direct, Frame *frame) {
  if (is_named(frame, "message") && is_leased(direct)) return headrace_frames_push(&direct->queue, frame);
  if (is_named(frame, "recall")) headrace_frame_free(&direct->lease);
  if (!is_named(frame, "lease") || number_of(frame, LEASE_ID) != direct->lease_id) return 0;
  headrace_frame_free(&direct->lease);
  free(direct->next_seqs);
  if (!(direct->next_seqs = (int64_t *)headrace_allocate(frame->count * sizeof(int64_t)))) return -1;
  for (size_t at = LEASE_STREAMS; at + STREAM_FIELDS <= frame->count; at += STREAM_FIELDS)
    *next_seq_of(direct, at) = number_of(frame, at + STREAM_SEQ);
  direct->lease = *frame;
  memset(frame, 0, sizeof *frame);
  return 0;
}

static int read_feed(Direct *direct) {
  Frames frames = ZEROED;
  int result = headrace_source_read(&direct->feed, &frames);
  if (result > 0) result = headrace_lost();
  for (size_t index = 0; result == 0 && index < frames.end; index++)
    result = follow_feed(direct, &frames.items[index]);
  headrace_frames_clear(&frames);
  return result;
}

static void accept_links(Direct *direct) {
  for (int socket; (socket = accept(direct->listener, NULL, NULL)) >= 0;) {
    fcntl(socket, F_SETFD, FD_CLOEXEC);
    Source *sources = (Source *)realloc(direct->sources, (direct->source_count + 1) * sizeof *sources);
    Source added = {socket, ZEROED};
    if (sources) (direct->sources = sources)[direct->source_count++] = added;
    else close(socket);
  }
}

// `sockets` has the links that were known before the wait. Any accepted since are read as well.
static int read_ready(Direct *direct, const struct pollfd *sockets, size_t known) {
  if (sockets[POLL_JOURNAL].revents && headrace_grants_read(direct) < 0) return -1;
  if (sockets[POLL_FEED].revents && read_feed(direct) < 0) return -1;
  if (sockets[POLL_LISTENER].revents) accept_links(direct);
  size_t kept = 0;
  int result = 0;
  for (size_t index = 0; index < direct->source_count; index++) {
    Source source = direct->sources[index];
    bool is_quiet = index < known && !sockets[POLL_LINKS + index].revents;
    int outcome = is_quiet ? 0 : headrace_source_read(&source, &direct->queue);
    if (outcome < 0) result = -1;
    if (outcome == 0) direct->sources[kept++] = source;
    else {
      close(source.socket);
      free(source.unread.data);
    }
  }
  direct->source_count = kept;
  return result;
}

// Waits without the lock, and then reads all that has come. Only the thread whose turn it is changes the
// links.
static int await_frames(Direct *direct, int timeout_ms) {
  size_t known = direct->source_count;
  struct pollfd *sockets = (struct pollfd *)headrace_allocate((POLL_LINKS + known) * sizeof *sockets);
  if (!sockets) return -1;
  sockets[POLL_JOURNAL].fd = direct->journal.socket;
  sockets[POLL_FEED].fd = direct->feed.socket;
  sockets[POLL_LISTENER].fd = direct->listener;
  for (size_t index = 0; index < known; index++)
    sockets[POLL_LINKS + index].fd = direct->sources[index].socket;
  for (size_t index = 0; index < POLL_LINKS + known; index++) sockets[index].events = POLLIN;
  pthread_mutex_unlock(&direct->lock);
  int ready = poll(sockets, POLL_LINKS + known, timeout_ms);
  pthread_mutex_lock(&direct->lock);
  int result = ready > 0 ? read_ready(direct, sockets, known) : 0;
  free(sockets);
  return result;
}

// A copy is the proxy's own.
static int put_message(Direct *direct, const Frame *message) {
  if (message->count > AT_ARRIVED) return 0;
  return headrace_put_frame(&direct->records, (const char *const *)message->fields, message->count,
                            headrace_payload_data(message->body), headrace_payload_size(message->body));
}

static int record_taken(Direct *direct, const Frame *message, size_t stream, headrace_payload *body,
                        Frame *event) {
  Tracer *tracer = &direct->tracer;
  const Frame *lease = &direct->lease;
  bool is_copy = message->count > AT_ARRIVED;
  int64_t came = number_of(message, is_copy ? AT_ARRIVED : AT_SENT),
          taken = headrace_tracer_now(tracer, came);
  // A message that came while the program waited arrived only now. Any other has lain in its queue.
  int64_t arrived = !is_copy && direct->handling < 0 && came >= direct->idle_since ? taken : came;
  int result = headrace_tracer_handle(tracer, message, field_of(lease, stream + STREAM_EDGE),
                                      number_of(lease, stream + STREAM_CYCLIC) == 1, arrived, taken);
  if (result <= 0) return result;
  Digits arrived_at = digits_of(arrived), taken_at = digits_of(taken);
  const char *took[] = {
      "took",        field_of(message, AT_TOKEN), field_of(message, AT_SEQ), arrived_at.text,
      taken_at.text, tracer->cause.traceparent};
  const char *input[] = {"input", field_of(lease, stream + STREAM_INPUT), field_of(message, AT_METADATA),
                         tracer->cause.traceparent, field_of(message, AT_SENT)};
  if (put_message(direct, message) < 0 ||
      headrace_put_frame(&direct->records, took, COUNT(took), NULL, 0) < 0 ||
      headrace_journal_flush(direct) < 0 || headrace_frame_of(input, COUNT(input), event) < 0)
    return -1;
  event->body = headrace_payload_retain(body);
  if (direct->handling >= 0)
    headrace_journal_count(direct, (size_t)direct->handling, number_of(lease, LEASE_EVERY));
  direct->handling = (int64_t)body->size;
  ++*next_seq_of(direct, stream);
  return 1;
}

// Returns 1 with the event of the first message, or 0 if the proxy has to decide.
static int take_first(Direct *direct, size_t stream, Frame *event) {
  const Frame *message = &direct->queue.items[direct->queue.first];
  int64_t waiting = (int64_t)(direct->queue.end - direct->queue.first);
  if (!stream || number_of(message, AT_SEQ) != *next_seq_of(direct, stream)) return 0;
  int64_t keep = number_of(&direct->lease, stream + STREAM_KEEP);
  if (keep > 0 && waiting > keep) return 0;
  const char *path = field_of(message, AT_SEGMENT);
  headrace_payload *body = *path ? headrace_payload_view(path, (size_t)number_of(message, AT_SIZE),
                                                         (uint64_t)number_of(message, AT_SERIAL))
                                 : headrace_payload_retain(message->body);
  int result = body ? record_taken(direct, message, stream, body, event) : 0;
  headrace_payload_release(body);
  return result;
}

// Returns 1 with an event, or else 0. If the proxy has to decide, this ends the lease.
static int take_queued(Direct *direct, Frame *event) {
  Frames *queue = &direct->queue;
  while (is_leased(direct) && queue->first < queue->end) {
    size_t stream = stream_of(direct, &queue->items[queue->first]);
    bool is_past = stream && number_of(&queue->items[queue->first], AT_SEQ) < *next_seq_of(direct, stream);
    int result = is_past ? 0 : take_first(direct, stream, event);
    if (is_past || result > 0) headrace_frame_free(&queue->items[queue->first++]);
    else headrace_frame_free(&direct->lease);
    if (result != 0) return result;
  }
  return 0;
}

// Writes down that the program is about to wait.
static int record_done(Direct *direct) {
  if (direct->handling < 0) return 0;
  Digits now = digits_of(direct->idle_since = headrace_tracer_now(&direct->tracer, 0));
  const char *done[] = {"done", now.text};
  if (headrace_tracer_begin(&direct->tracer, "", "", "", "") < 0 ||
      headrace_put_frame(&direct->records, done, COUNT(done), NULL, 0) < 0 ||
      headrace_journal_flush(direct) < 0)
    return -1;
  headrace_journal_count(direct, (size_t)direct->handling, number_of(&direct->lease, LEASE_EVERY));
  direct->handling = -1;
  return 0;
}

// Gives the proxy what has not been taken, and asks it for an event or a lease.
static int ask_proxy(Direct *direct, headrace_node *node, int64_t timeout_ms, Frame *answer) {
  Frames *queue = &direct->queue;
  int result = headrace_tracer_begin(&direct->tracer, NULL, "", "", "");
  for (size_t index = queue->first; result == 0 && index < queue->end; index++)
    result = put_message(direct, &queue->items[index]);
  headrace_frames_clear(queue);
  if (result < 0 || headrace_journal_flush(direct) < 0) return -1;
  Digits timeout = digits_of(timeout_ms), id = digits_of(++direct->lease_id);
  const char *call[] = {"lease", timeout.text, id.text};
  pthread_mutex_unlock(&direct->lock);
  result = headrace_call(node, call, COUNT(call), NULL, answer);
  pthread_mutex_lock(&direct->lock);
  if (result < 0) return -1;
  bool is_input = is_named(answer, "input"),
       is_none = is_named(answer, "leased") || is_named(answer, "timeout");
  direct->handling = is_input ? (int64_t)headrace_payload_size(answer->body) : -1;
  direct->idle_since = headrace_tracer_now(&direct->tracer, 0);
  // If there is no memory for the cause, that is left to the proxy.
  if (is_input || is_none)
    headrace_tracer_begin(&direct->tracer, field_of(answer, 3), field_of(answer, 7), field_of(answer, 8),
                          field_of(answer, 9));
  return 0;
}

// The milliseconds that are left, rounded up, or -1 if there is no deadline.
static int64_t left_until(int64_t deadline_us) {
  int64_t left = deadline_us - headrace_monotonic_us();
  return deadline_us < 0 ? -1 : left > 0 ? (left + 999) / 1000 : 0;
}

static int next_event(Direct *direct, headrace_node *node, int64_t deadline_us, Frame *event) {
  static const char *const timeout[] = {"timeout"};
  for (int64_t wait_ms = 0;;) {
    if (await_frames(direct, wait_ms < INT_MAX ? (int)wait_ms : INT_MAX) < 0) return -1;
    int taken = take_queued(direct, event);
    if (taken != 0) return taken < 0 ? -1 : 0;
    if (is_leased(direct)) {
      if (record_done(direct) < 0) return -1;
      if ((wait_ms = left_until(deadline_us)) == 0) return headrace_frame_of(timeout, COUNT(timeout), event);
      continue;
    }
    if (ask_proxy(direct, node, left_until(deadline_us), event) < 0) return -1;
    if (!is_named(event, "leased")) return 0;
    headrace_frame_free(event);
    if (left_until(deadline_us) == 0) return headrace_frame_of(timeout, COUNT(timeout), event);
    wait_ms = 0;
  }
}

int headrace_direct_next(Direct *direct, headrace_node *node, int64_t timeout_ms, Frame *event) {
  bool is_limited = timeout_ms >= 0 && timeout_ms < INT64_MAX / 4000;
  int64_t deadline_us = is_limited ? headrace_monotonic_us() + timeout_ms * 1000 : -1;
  fflush(stdout);
  pthread_mutex_lock(&direct->turn);
  pthread_mutex_lock(&direct->lock);
  int result = next_event(direct, node, deadline_us, event);
  pthread_mutex_unlock(&direct->lock);
  pthread_mutex_unlock(&direct->turn);
  return result;
}

// A thread that is in `next` takes what comes on the links at once.
int headrace_direct_has_message(Direct *direct) {
  if (!direct || pthread_mutex_trylock(&direct->turn) != 0) return 0;
  pthread_mutex_lock(&direct->lock);
  int result = await_frames(direct, 0);
  for (size_t index = direct->queue.first; result == 0 && index < direct->queue.end; index++) {
    size_t stream = stream_of(direct, &direct->queue.items[index]);
    result = stream && number_of(&direct->queue.items[index], AT_SEQ) >= *next_seq_of(direct, stream);
  }
  pthread_mutex_unlock(&direct->lock);
  pthread_mutex_unlock(&direct->turn);
  return result;
}
