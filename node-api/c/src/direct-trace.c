// The times, trace contexts and journeys that a proxy would otherwise make.
#include "direct-state.h"

#include <time.h>

#define MAX_SENDS_IN_TRACE 100
#define MAX_LOOP_HOPS 32
#define MAX_JOURNEY 2000
#define TRACEPARENT_LENGTH 55
#define SECOND_US 1000000

// It must be the clock of Node's `process.hrtime`.
int64_t headrace_monotonic_us(void) {
  struct timespec time;
#ifdef __APPLE__
  clock_gettime(CLOCK_MONOTONIC_RAW, &time);
#else
  clock_gettime(CLOCK_MONOTONIC, &time);
#endif
  return (int64_t)time.tv_sec * SECOND_US + time.tv_nsec / 1000;
}

void headrace_tracer_configure(Tracer *tracer, const Frame *node) {
  // A clock that is set back by more than a second is not waited for.
  if (number_of(node, 1) < tracer->offset - SECOND_US) tracer->latest = 0;
  tracer->offset = number_of(node, 1);
  tracer->share = number_of(node, 2);
  tracer->follows_parent = number_of(node, 3) == 1;
  tracer->allowance = number_of(node, 4);
  snprintf(tracer->mark, sizeof tracer->mark, "%s", field_of(node, 5));
}

int64_t headrace_tracer_now(Tracer *tracer, int64_t after) {
  int64_t now = headrace_monotonic_us() + tracer->offset;
  if (after > tracer->latest && after < now + SECOND_US) tracer->latest = after;
  return tracer->latest = now > tracer->latest ? now : tracer->latest + 1;
}

// SplitMix64, from a seed that the system gave.
static uint64_t next_random(Tracer *tracer) {
  uint64_t mixed = tracer->random += UINT64_C(0x9e3779b97f4a7c15);
  mixed = (mixed ^ mixed >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
  mixed = (mixed ^ mixed >> 27) * UINT64_C(0x94d049bb133111eb);
  return mixed ^ mixed >> 31;
}

static void put_random(Tracer *tracer, char *digits) {
  uint64_t bits = next_random(tracer);
  for (int index = 0; index < 16; index++, bits >>= 4) digits[index] = "0123456789abcdef"[bits & 15];
}

static bool is_sampled(const char *traceparent) {
  return *traceparent && strchr("13579bdf", traceparent[TRACEPARENT_LENGTH - 1]);
}

static bool has_share(const Tracer *tracer, const char *traceparent) {
  return strtoll(traceparent + 27, NULL, 16) < tracer->share;
}

// The context of work that follows `parent`, or that begins a trace if that is empty.
static void child_of(Tracer *tracer, const char *parent, char *child) {
  bool sampled;
  if (*parent) {
    memcpy(child, parent, TRACEPARENT_LENGTH + 1);
    sampled = tracer->follows_parent ? is_sampled(parent) : has_share(tracer, parent);
    if (!sampled && !is_sampled(parent)) return;
  } else {
    memset(child, '0', TRACEPARENT_LENGTH);
    child[2] = child[35] = child[52] = '-';
    child[TRACEPARENT_LENGTH] = '\0';
    put_random(tracer, child + 3);
    put_random(tracer, child + 19);
    memcpy(child + 17, tracer->mark, strlen(tracer->mark));
    sampled = tracer->allowance > 0 && has_share(tracer, child);
    tracer->allowance -= sampled;
  }
  put_random(tracer, child + 36);
  child[53] = '0';
  child[54] = sampled ? '1' : '0';
}

// How long after the journey's beginning.
static int64_t since_origin(const char *journey, int64_t time) {
  int64_t origin = strtoll(journey, NULL, 10);
  return time > origin ? time - origin : 0;
}

int headrace_tracer_begin(Tracer *tracer, const char *traceparent, const char *tracestate,
                          const char *baggage, const char *journey) {
  Cause *cause = &tracer->cause;
  tracer->sends = 0;
  tracer->unknown = true;
  if (!traceparent || (*traceparent && strlen(traceparent) != TRACEPARENT_LENGTH)) return 0;
  memcpy(cause->traceparent, traceparent, strlen(traceparent) + 1);
  if (headrace_bytes_format(&cause->tracestate, "%s", tracestate) < 0 ||
      headrace_bytes_format(&cause->baggage, "%s", baggage) < 0 ||
      headrace_bytes_format(&cause->journey, "%s", journey) < 0)
    return -1;
  tracer->unknown = false;
  return 0;
}

int headrace_tracer_handle(Tracer *tracer, const Frame *message, const char *edge, bool cyclic,
                           int64_t arrived, int64_t taken) {
  const char *parent = field_of(message, AT_TRACEPARENT), *tracestate = field_of(message, AT_TRACESTATE);
  const char *journey = field_of(message, AT_JOURNEY);
  char counted[32], child[TRACEPARENT_LENGTH + 1];
  if (strlen(parent) != TRACEPARENT_LENGTH || strlen(journey) > MAX_JOURNEY) return 0;
  if (cyclic) {
    int hops = 0, length = 0;
    if (*tracestate && (sscanf(tracestate, "headrace=%4d%n", &hops, &length) != 1 || tracestate[length]))
      return 0;
    snprintf(counted, sizeof counted, "headrace=%d", ++hops);
    tracestate = counted;
    if (hops > MAX_LOOP_HOPS) parent = tracestate = journey = "";
  }
  if (!*journey) journey = field_of(message, AT_SENT);
  child_of(tracer, parent, child);
  if (headrace_tracer_begin(tracer, child, tracestate, field_of(message, AT_BAGGAGE), "") < 0) return -1;
  return headrace_bytes_format(&tracer->cause.journey, "%s;%s,%" PRId64 ",%" PRId64 ",%" PRId64 ",", journey,
                               edge, since_origin(journey, number_of(message, AT_SENT)),
                               since_origin(journey, arrived), since_origin(journey, taken)) < 0
             ? -1
             : 1;
}

int headrace_tracer_envelope(Tracer *tracer, Envelope *envelope) {
  const Cause *cause = &tracer->cause;
  const char *parent = cause->traceparent, *journey = text_of(&cause->journey);
  memset(envelope, 0, sizeof *envelope);
  envelope->tracestate = envelope->baggage = "";
  if (tracer->unknown || (tracer->outer_spans > 0 && !*parent)) return 0;
  int64_t now = headrace_tracer_now(tracer, 0);
  bool is_marked = *parent && *tracer->mark && !strncmp(parent + 17, tracer->mark, strlen(tracer->mark));
  bool is_apart = ++tracer->sends > MAX_SENDS_IN_TRACE && (is_marked || is_sampled(parent));
  envelope->sent_at = digits_of(now);
  child_of(tracer, is_apart ? "" : parent, envelope->traceparent);
  if (!is_apart) envelope->tracestate = text_of(&cause->tracestate);
  envelope->baggage = text_of(&cause->baggage);
  bool is_open = *journey && journey[cause->journey.size - 1] == ',';
  Digits end = digits_of(is_open ? since_origin(journey, now) : -1);
  return headrace_bytes_format(&envelope->journey, "%s%s", journey, end.text) < 0 ? -1 : 1;
}

// The proxy nests the author's spans, and so must make the sends under them.
void headrace_direct_note_span(Direct *direct, bool begun) {
  if (!direct) return;
  pthread_mutex_lock(&direct->lock);
  Tracer *tracer = &direct->tracer;
  if (begun && (tracer->unknown || *tracer->cause.traceparent)) tracer->unknown = true;
  else if (begun) tracer->outer_spans++;
  else if (!tracer->unknown && tracer->outer_spans > 0) tracer->outer_spans--;
  pthread_mutex_unlock(&direct->lock);
}
