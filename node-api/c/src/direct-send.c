// Posts: sends that get no answer, and that are written straight to the readers which keep up.
#include "direct-state.h"

#include <unistd.h>

// The most that a post may carry in its frame.
#define MAX_POST ((size_t)64 << 10)
#define FEW_SPARES 2
// The fields of an `output` frame, and those of each reader in it.
enum { GRANT_NAME = 1, GRANT_LIMIT, GRANT_WAKES, GRANT_READERS };
enum { READER_FIRST, READER_SEQ, READER_TOKEN, READER_PATH, READER_FIELDS };

static Output *output_named(const Direct *direct, const char *name) {
  Output *output = direct->outputs;
  while (output && strcmp(field_of(&output->grant, GRANT_NAME), name)) output = output->next;
  return output;
}

static bool is_granted(const Direct *direct, const char *path) {
  for (const Output *output = direct->outputs; output; output = output->next)
    for (size_t at = GRANT_READERS; at < output->grant.count; at += READER_FIELDS)
      if (!strcmp(field_of(&output->grant, at + READER_PATH), path)) return true;
  return false;
}

static Link **place_of_link(Direct *direct, const char *path) {
  Link **place = &direct->links;
  while (*place && strcmp((*place)->path, path)) place = &(*place)->next;
  return place;
}

static void close_link(Link **place) {
  Link *link = *place;
  *place = link->next;
  close(link->socket);
  free(link->path);
  free(link);
}

// A reader that cannot be reached is reported as missed by the next post.
static void relink(Direct *direct, const Frame *grant) {
  for (Link **place = &direct->links; *place;)
    if (is_granted(direct, (*place)->path)) place = &(*place)->next;
    else close_link(place);
  for (size_t at = GRANT_READERS; at < grant->count; at += READER_FIELDS) {
    const char *path = field_of(grant, at + READER_PATH);
    Link **place = place_of_link(direct, path);
    if (*place || !(*place = (Link *)headrace_allocate(sizeof **place))) continue;
    (*place)->socket = headrace_socket_connect(path);
    (*place)->path = strdup(path);
    if ((*place)->socket < 0 || !(*place)->path) close_link(place);
  }
}

static int take_grant(Direct *direct, Frame *frame) {
  Output *output = output_named(direct, field_of(frame, GRANT_NAME));
  if (is_named(frame, "node")) headrace_tracer_configure(&direct->tracer, frame);
  if (is_named(frame, "spare") && output) return headrace_frames_push(&output->spares, frame);
  if (!is_named(frame, "output")) return 0;
  if (!output) {
    if (!(output = (Output *)headrace_allocate(sizeof *output))) return -1;
    output->next = direct->outputs;
    direct->outputs = output;
  }
  Frame earlier = output->grant;
  output->grant = *frame;
  *frame = earlier;
  relink(direct, &output->grant);
  return 0;
}

int headrace_grants_read(Direct *direct) {
  Frames frames = ZEROED;
  int result = headrace_source_read(&direct->journal, &frames);
  if (result > 0) result = headrace_lost();
  for (size_t index = 0; result == 0 && index < frames.end; index++)
    result = take_grant(direct, &frames.items[index]);
  headrace_frames_clear(&frames);
  return result;
}

int headrace_direct_read_grants(Direct *direct) {
  if (!direct) return 0;
  pthread_mutex_lock(&direct->lock);
  int result = headrace_grants_read(direct);
  pthread_mutex_unlock(&direct->lock);
  return result;
}

// The newest spare is the likeliest to be in the cache.
static int take_spare(Direct *direct, const char *name, size_t size, Frame *loan) {
  if (headrace_grants_read(direct) < 0) return -1;
  Output *output = output_named(direct, name);
  int result = 0;
  while (result == 0 && output && output->spares.end > output->spares.first) {
    Frame spare = output->spares.items[--output->spares.end];
    size_t capacity = (size_t)number_of(&spare, 3);
    const char *lent[] = {"ok", field_of(&spare, 2), field_of(&spare, 3), field_of(&spare, 4)};
    const char *unwanted[] = {"give-back", lent[1]};
    if (size <= capacity && capacity <= 2 * size)
      result = headrace_frame_of(lent, COUNT(lent), loan) < 0 ? -1 : 1;
    else if (headrace_put_frame(&direct->records, unwanted, COUNT(unwanted), NULL, 0) < 0) result = -1;
    headrace_frame_free(&spare);
  }
  return headrace_journal_flush(direct) < 0 ? -1 : result;
}

int headrace_direct_spare(Direct *direct, const char *output, size_t size, Frame *loan) {
  if (!direct || !output) return 0;
  pthread_mutex_lock(&direct->lock);
  int result = take_spare(direct, output, size, loan);
  pthread_mutex_unlock(&direct->lock);
  return result;
}

static bool has_credit(const Output *output) {
  return output && output->posts < number_of(&output->grant, GRANT_LIMIT);
}

// `fields` are those of the post. Returns whether every reader has got it.
static bool write_to_readers(Direct *direct, const Output *output, const char **fields, const void *body,
                             size_t size) {
  const Frame *grant = &output->grant;
  bool reached = true;
  for (size_t at = GRANT_READERS; at < grant->count; at += READER_FIELDS) {
    int64_t later = output->posts - number_of(grant, at + READER_FIRST);
    if (later < 0) continue;
    Digits seq = digits_of(number_of(grant, at + READER_SEQ) + later);
    Link **place = place_of_link(direct, field_of(grant, at + READER_PATH));
    Bytes *frame = &direct->records;
    fields[0] = "message";
    fields[AT_TOKEN] = field_of(grant, at + READER_TOKEN);
    fields[AT_SEQ] = seq.text;
    bool written = *place && *fields[AT_SENT] &&
                   headrace_put_frame(frame, fields, AT_ARRIVED, body, size) == 0 &&
                   headrace_write_some((*place)->socket, frame->data, frame->size) == (int64_t)frame->size;
    fields[AT_SEQ] = "";
    frame->size = 0;
    // Nothing can follow a part of a frame.
    if (!written && *place) close_link(place);
    reached = reached && written;
  }
  return reached;
}

static int post_with(Direct *direct, Output *output, const char **fields, const void *body, size_t size) {
  const char *missed[] = {"missed", fields[AT_TOKEN]};
  if (headrace_put_frame(&direct->records, fields, AT_ARRIVED, body, size) < 0 ||
      headrace_journal_flush(direct) < 0)
    return -1;
  output->posts++;
  // Only a grant that is read after the record is written says where the message may go.
  if (headrace_grants_read(direct) < 0) return -1;
  bool reached = write_to_readers(direct, output, fields, body, size);
  if (!reached && (headrace_put_frame(&direct->records, missed, COUNT(missed), NULL, 0) < 0 ||
                   headrace_journal_flush(direct) < 0))
    return -1;
  bool needs_spares = size == 0 && output->spares.end - output->spares.first <= FEW_SPARES;
  bool is_urgent = !reached || needs_spares || number_of(&output->grant, GRANT_WAKES) == 1;
  headrace_journal_count(direct, size, is_urgent ? 1 : MAX_UNREPORTED);
  return 1;
}

static int post_message(Direct *direct, const char *name, const char *metadata, const Body *body,
                        const Frame *loan) {
  if (!has_credit(output_named(direct, name)) && headrace_grants_read(direct) < 0) return -1;
  Output *output = output_named(direct, name);
  if (!has_credit(output)) return 0;
  Envelope envelope;
  Digits size = digits_of(loan ? (int64_t)body->size : -1);
  int result = headrace_tracer_envelope(&direct->tracer, &envelope);
  const char *fields[] = {"post",
                          name,
                          "",
                          envelope.sent_at.text,
                          envelope.traceparent,
                          envelope.tracestate,
                          envelope.baggage,
                          text_of(&envelope.journey),
                          metadata,
                          size.text,
                          loan ? field_of(loan, 1) : "",
                          loan ? field_of(loan, 3) : ""};
  if (result >= 0) result = post_with(direct, output, fields, body->data, loan ? 0 : body->size);
  free(envelope.journey.data);
  return result;
}

int headrace_direct_post(headrace_node *node, const char *output, const char *metadata, const Body *body,
                         const Frame *loan) {
  Direct *direct = headrace_direct_of(node);
  if (!metadata || !strcmp(metadata, "{}")) metadata = "";
  size_t length = strlen(metadata);
  bool fits = loan ? *field_of(loan, 3) && length < MAX_POST : length + body->size < MAX_POST;
  if (!direct || !output || !fits || (length > 0 && !headrace_is_plain_object(metadata))) return 0;
  // A node that hands over is killed while it waits.
  fflush(stdout);
  pthread_mutex_lock(&direct->lock);
  int result = post_message(direct, output, metadata, body, loan);
  const Output *granted = result == 0 ? output_named(direct, output) : NULL;
  bool has_readers = granted && granted->grant.count > GRANT_READERS;
  pthread_mutex_unlock(&direct->lock);
  if (!has_readers) return result;

  const char *fields[] = {"credit", output};
  Frame answer;
  if (headrace_call(node, fields, COUNT(fields), NULL, &answer) < 0) return -1;
  headrace_frame_free(&answer);
  pthread_mutex_lock(&direct->lock);
  result = post_message(direct, output, metadata, body, loan);
  pthread_mutex_unlock(&direct->lock);
  return result;
}

void headrace_outputs_free(Direct *direct) {
  while (direct->links) close_link(&direct->links);
  while (direct->outputs) {
    Output *output = direct->outputs;
    direct->outputs = output->next;
    headrace_frame_free(&output->grant);
    headrace_frames_clear(&output->spares);
    free(output);
  }
}
