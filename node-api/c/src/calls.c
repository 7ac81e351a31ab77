// One function for each call of the gateway.
#include "direct.h"

typedef struct {
  int status; // 1 for "ok", 0 for "absent" or "conflict", and -1 for a failure.
  int64_t number;
} Outcome;

// The answer's body is left in `kept`, unless that is NULL.
static Outcome ask(headrace_node *node, const char *const *fields, size_t count, const headrace_value *value,
                   headrace_payload **kept) {
  Outcome outcome = {-1, 0};
  Body body = ZEROED;
  Frame answer = ZEROED;
  if ((!value || headrace_encode(*value, &body) == 0) &&
      headrace_call(node, fields, count, &body, &answer) == 0) {
    outcome.status = is_named(&answer, "ok");
    outcome.number = number_of(&answer, 1);
  }
  if (kept) *kept = headrace_payload_retain(answer.body);
  headrace_payload_release(body.owner);
  headrace_frame_free(&answer);
  return outcome;
}

static int as_done(Outcome outcome) { return outcome.status < 0 ? -1 : 0; }
static int as_flag(Outcome outcome) { return outcome.status < 0 ? -1 : outcome.number == 1; }

static int with_revision(Outcome outcome, int64_t *revision) {
  if (revision) *revision = outcome.number;
  return outcome.status;
}

static char **list_keys(headrace_node *node, const char *const *fields, size_t count) {
  Frame answer;
  if (headrace_call(node, fields, count, NULL, &answer) < 0) return NULL;
  headrace_payload_release(answer.body);
  return (char **)memmove(answer.fields, answer.fields + 1, answer.count * sizeof(char *));
}

typedef struct {
  headrace_event event;
  Frame frame;
} OwnedEvent;

static void read_event(const Frame *frame, headrace_event *event) {
  static const char *const names[] = {
      "input", "query", "changed", "input-closed", "input-timeout", "input-recovered", "deadline-missed",
      "error", "stop",  "timeout", "end"};
  size_t index = 0;
  while (index < COUNT(names) && !is_named(frame, names[index])) index++;
  headrace_event_type type = (headrace_event_type)index;
  const char *detail = field_of(frame, 2);
  event->type = type;
  event->name = field_of(frame, 0);
  event->id = field_of(frame, 1);
  event->metadata = type == HEADRACE_INPUT && *detail ? detail : "{}";
  event->traceparent = type == HEADRACE_INPUT || type == HEADRACE_QUERY ? field_of(frame, 3) : "";
  event->token = type == HEADRACE_QUERY ? detail : "";
  event->key = type == HEADRACE_CHANGED ? detail : "";
  event->message = type == HEADRACE_ERROR ? detail : "";
  event->revision = type == HEADRACE_CHANGED ? number_of(frame, 3) : 0;
  event->late_ms = type == HEADRACE_DEADLINE_MISSED ? number_of(frame, 2) : 0;
  event->sent_at_us = type == HEADRACE_INPUT ? number_of(frame, 4) : 0;
  event->payload = frame->body;
}

headrace_event *headrace_next(headrace_node *node, int64_t timeout_ms) {
  Digits timeout = digits_of(timeout_ms);
  const char *fields[] = {"next", timeout.text};
  headrace_set_unsampled(node, false);
  OwnedEvent *owned = (OwnedEvent *)headrace_allocate(sizeof *owned);
  Direct *direct = headrace_direct_of(node);
  if (!owned || (direct ? headrace_direct_next(direct, node, timeout_ms, &owned->frame)
                        : headrace_call(node, fields, COUNT(fields), NULL, &owned->frame)) < 0) {
    free(owned);
    return NULL;
  }
  if (is_named(&owned->frame, "input") && owned->frame.body) owned->frame.body->is_message = true;
  read_event(&owned->frame, &owned->event);
  // The lowest bit of a traceparent's last digit says whether it is sampled.
  size_t length = strlen(owned->event.traceparent);
  headrace_set_unsampled(node, length > 0 && strchr("02468ace", owned->event.traceparent[length - 1]));
  return &owned->event;
}

void headrace_event_free(headrace_event *event) {
  if (event) headrace_frame_free(&((OwnedEvent *)event)->frame);
  free(event);
}

int64_t headrace_span_begin(headrace_node *node, const char *name) {
  if (headrace_is_unsampled(node)) return 0;
  const char *fields[] = {"begin-span", name};
  Outcome outcome = ask(node, fields, COUNT(fields), NULL, NULL);
  if (outcome.status > 0) headrace_direct_note_span(headrace_direct_of(node), true);
  return outcome.status < 0 ? -1 : outcome.number;
}

int headrace_span_end(headrace_node *node, int64_t span, const char *attributes, const char *error) {
  if (span <= 0) return 0;
  Digits id = digits_of(span);
  const char *fields[] = {"end-span", id.text, attributes, error};
  Outcome outcome = ask(node, fields, COUNT(fields), NULL, NULL);
  // The span ends even if its attributes are refused.
  if (outcome.status != 0) headrace_direct_note_span(headrace_direct_of(node), false);
  return as_done(outcome);
}

int headrace_pending(headrace_node *node) {
  const char *fields[] = {"pending"};
  int waiting = headrace_direct_has_message(headrace_direct_of(node));
  return waiting != 0 ? waiting : as_flag(ask(node, fields, COUNT(fields), NULL, NULL));
}

int headrace_stopping(headrace_node *node) {
  const char *fields[] = {"stopping"};
  return as_flag(ask(node, fields, COUNT(fields), NULL, NULL));
}

int headrace_wanted(headrace_node *node, const char *output) {
  const char *fields[] = {"wanted", output};
  return as_flag(ask(node, fields, COUNT(fields), NULL, NULL));
}

int headrace_request(headrace_node *node, const char *input, int64_t count) {
  Digits digits = digits_of(count);
  const char *fields[] = {"request", input, digits.text};
  return as_done(ask(node, fields, COUNT(fields), NULL, NULL));
}

headrace_payload *headrace_query(headrace_node *node, const char *name, headrace_value value,
                                 int64_t timeout_ms) {
  Digits timeout = digits_of(timeout_ms);
  const char *fields[] = {"query", name, timeout.text};
  headrace_payload *reply;
  ask(node, fields, COUNT(fields), &value, &reply);
  return reply;
}

int headrace_reply(headrace_node *node, const char *token, headrace_value value) {
  const char *fields[] = {"reply", token};
  return as_done(ask(node, fields, COUNT(fields), &value, NULL));
}

int headrace_fail(headrace_node *node, const char *token, const char *message) {
  const char *fields[] = {"fail", token, message};
  return as_done(ask(node, fields, COUNT(fields), NULL, NULL));
}

int headrace_log(headrace_node *node, const char *level, const char *text, const char *fields) {
  const char *call[] = {"log", level, text, fields};
  return as_done(ask(node, call, COUNT(call), NULL, NULL));
}

char *headrace_graph(headrace_node *node) {
  const char *fields[] = {"graph"};
  Frame answer;
  if (headrace_call(node, fields, COUNT(fields), NULL, &answer) < 0) return NULL;
  char *json = headrace_frame_text(&answer);
  headrace_frame_free(&answer);
  return json;
}

int headrace_close(headrace_node *node) {
  const char *fields[] = {"close"};
  return as_done(ask(node, fields, COUNT(fields), NULL, NULL));
}

int headrace_state_get(headrace_node *node, const char *key, headrace_payload **bytes) {
  const char *fields[] = {"state-get", key};
  return ask(node, fields, COUNT(fields), NULL, bytes).status;
}

int headrace_state_set(headrace_node *node, const char *key, const void *data, size_t size) {
  const char *fields[] = {"state-set", key};
  headrace_value unchanged = headrace_encoded(data, size);
  return as_done(ask(node, fields, COUNT(fields), &unchanged, NULL));
}

int headrace_state_delete(headrace_node *node, const char *key) {
  const char *fields[] = {"state-delete", key};
  return ask(node, fields, COUNT(fields), NULL, NULL).status;
}

char **headrace_state_keys(headrace_node *node) {
  const char *fields[] = {"state-keys"};
  return list_keys(node, fields, COUNT(fields));
}

int headrace_store_get(headrace_node *node, const char *key, headrace_payload **payload, int64_t *revision) {
  const char *fields[] = {"store-get", key};
  return with_revision(ask(node, fields, COUNT(fields), NULL, payload), revision);
}

int headrace_store_set(headrace_node *node, const char *key, headrace_value value, int64_t if_revision,
                       int64_t *revision) {
  Digits expected = digits_of(if_revision);
  const char *fields[] = {"store-set", key, expected.text};
  return with_revision(ask(node, fields, COUNT(fields), &value, NULL), revision);
}

int headrace_store_delete(headrace_node *node, const char *key, int64_t if_revision, int64_t *revision) {
  Digits expected = digits_of(if_revision);
  const char *fields[] = {"store-delete", key, expected.text};
  return with_revision(ask(node, fields, COUNT(fields), NULL, NULL), revision);
}

char **headrace_store_keys(headrace_node *node, const char *prefix) {
  const char *fields[] = {"store-keys", prefix};
  return list_keys(node, fields, COUNT(fields));
}

int headrace_store_watch(headrace_node *node, const char *id, const char *key, bool is_prefix) {
  const char *fields[] = {"store-watch", id, key, is_prefix ? "1" : "0"};
  return as_done(ask(node, fields, COUNT(fields), NULL, NULL));
}
