// Makes and frees a node's direct link.
#include "direct-state.h"

#include <fcntl.h>
#include <unistd.h>

static uint64_t random_seed(void) {
  uint64_t seed = (uint64_t)headrace_monotonic_us() ^ (uint64_t)getpid() << 40, drawn = 0;
  int file = open("/dev/urandom", O_RDONLY | O_CLOEXEC);
  if (file < 0) return seed;
  if (read(file, &drawn, sizeof drawn) == (ssize_t)sizeof drawn) seed ^= drawn;
  close(file);
  return seed;
}

Direct *headrace_direct_new(int journal, int feed, int listener) {
  Direct *direct = (Direct *)headrace_allocate(sizeof *direct);
  if (!direct) return NULL;
  pthread_mutex_init(&direct->lock, NULL);
  pthread_mutex_init(&direct->turn, NULL);
  direct->tracer.random = random_seed();
  direct->journal.socket = journal;
  direct->feed.socket = feed;
  direct->listener = listener;
  direct->handling = -1;
  return direct;
}

static void close_source(Source *source) {
  close(source->socket);
  free(source->unread.data);
}

void headrace_direct_free(Direct *direct) {
  if (!direct) return;
  headrace_outputs_free(direct);
  close_source(&direct->journal);
  close_source(&direct->feed);
  if (direct->listener >= 0) close(direct->listener);
  while (direct->source_count > 0) close_source(&direct->sources[--direct->source_count]);
  headrace_frames_clear(&direct->queue);
  headrace_frame_free(&direct->lease);
  const Cause *cause = &direct->tracer.cause;
  void *owned[] = {direct->sources,        direct->next_seqs,   direct->records.data,
                   cause->tracestate.data, cause->baggage.data, cause->journey.data};
  for (size_t index = 0; index < COUNT(owned); index++) free(owned[index]);
  pthread_mutex_destroy(&direct->lock);
  pthread_mutex_destroy(&direct->turn);
  free(direct);
}
