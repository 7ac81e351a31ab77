// A Headrace node in C. Any thread may call any function. A failure is -1 or NULL; see headrace_error.
#ifndef HEADRACE_H
#define HEADRACE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "headrace_arrow.h"

#ifdef __cplusplus
extern "C" {
#endif

// This thread's last failure. The code is one of the gateway's, or "lost" once the daemon has gone.
const char *headrace_error(void);
const char *headrace_error_code(void);

// ---- Received values

typedef enum {
  HEADRACE_INT8,
  HEADRACE_UINT8,
  HEADRACE_INT16,
  HEADRACE_UINT16,
  HEADRACE_INT32,
  HEADRACE_UINT32,
  HEADRACE_INT64,
  HEADRACE_UINT64,
  HEADRACE_FLOAT32,
  HEADRACE_FLOAT64
} headrace_number;

// Bytes that were received. They last until every reference has been released.
typedef struct headrace_payload headrace_payload;

headrace_payload *headrace_payload_retain(headrace_payload *payload);
void headrace_payload_release(headrace_payload *payload);
const uint8_t *headrace_payload_data(const headrace_payload *payload);
size_t headrace_payload_size(const headrace_payload *payload);

// These point into the payload. Bytes are an array of uint8, or one string or binary value; no NUL follows.
int headrace_read_bytes(headrace_payload *payload, const uint8_t **data, size_t *size);
int headrace_read_numbers(headrace_payload *payload, headrace_number type, const void **data, size_t *count);

#define HEADRACE_MAX_RANK 64

// An array of any number of dimensions. `data` points into the payload, at `count` elements in row-major
// order.
typedef struct {
  const void *data;
  size_t count, rank;
  size_t shape[HEADRACE_MAX_RANK];
} headrace_tensor;

// Reads the whole value if `field` is NULL, and else that field of an object. A typed array has the rank 1.
int headrace_read_tensor(headrace_payload *payload, const char *field, headrace_number type,
                         headrace_tensor *tensor);

// The caller releases both structures. The array keeps the payload alive. A table is a struct array.
int headrace_read_arrow(headrace_payload *payload, struct ArrowArray *array, struct ArrowSchema *schema);
// The same for a payload of several batches: 1, or 0 past the last.
int headrace_read_batch(headrace_payload *payload, size_t index, struct ArrowArray *array,
                        struct ArrowSchema *schema);

// ---- Values to send

// Its members are private. It only points at the caller's data, which the call that takes it copies.
typedef struct {
  int form;
  headrace_number type;
  const void *data;
  size_t count;
  const struct ArrowSchema *schema;
  const size_t *shape;
} headrace_value;

headrace_value headrace_nothing(void);
headrace_value headrace_bytes(const void *data, size_t size);
headrace_value headrace_numbers(headrace_number type, const void *data, size_t count);
// The elements are in row-major order, and `shape` has `rank` sizes.
headrace_value headrace_shaped(headrace_number type, const void *data, const size_t *shape, size_t rank);
headrace_value headrace_string(const char *utf8, size_t size);
// Neither releases the structures. A table is made from a struct array that has no nulls of its own.
headrace_value headrace_array(const struct ArrowArray *array, const struct ArrowSchema *schema);
headrace_value headrace_table(const struct ArrowArray *array, const struct ArrowSchema *schema);
// A whole Arrow IPC stream, or a received payload, to be sent as it is.
headrace_value headrace_encoded(const void *stream, size_t size);
headrace_value headrace_forward(const headrace_payload *payload);

// ---- The node

typedef struct headrace_node headrace_node;

typedef struct {
  const char *id, *dataflow, *dataflow_id, *machine;
  const char *params; // JSON
  int replica, replicas;
  bool durable;
  bool dynamic; // Started by hand, so it must call headrace_close.
} headrace_info;

// Returns once the dataflow starts.
headrace_node *headrace_init(void);
const headrace_info *headrace_about(const headrace_node *node);
// Finishes the current event, and waits until all that was sent has been handled. Never call it on failure.
int headrace_close(headrace_node *node);
// Disconnects without closing. No other thread may still be using the node.
void headrace_free(headrace_node *node);

typedef enum {
  HEADRACE_INPUT,
  HEADRACE_QUERY,
  HEADRACE_CHANGED,
  HEADRACE_INPUT_CLOSED,
  HEADRACE_INPUT_TIMEOUT,
  HEADRACE_INPUT_RECOVERED,
  HEADRACE_DEADLINE_MISSED,
  HEADRACE_ERROR,
  HEADRACE_STOP,
  HEADRACE_TIMEOUT,
  HEADRACE_END,
  HEADRACE_UNKNOWN // From a later release.
} headrace_event_type;

// Text that does not apply is empty, never NULL.
typedef struct {
  headrace_event_type type;
  const char *name; // The type as text, such as "input-closed".
  const char *id;
  const char *metadata; // JSON
  const char *traceparent;
  const char *token;   // of a query
  const char *key;     // of a change
  const char *message; // of an error
  int64_t revision, late_ms;
  headrace_payload *payload; // NULL if there is none, as when a key was deleted.
  int64_t sent_at_us;        // Of an input: microseconds since 1970, on the coordinator's clock.
} headrace_event;

#define HEADRACE_FOREVER (-1)

// Finishes the current event, and waits for another. HEADRACE_END says that there are no more.
headrace_event *headrace_next(headrace_node *node, int64_t timeout_ms);
void headrace_event_free(headrace_event *event);

// Waits while an edge is full. The metadata is a JSON object or NULL. 1 if the dataflow is stopping, else 0.
int headrace_send(headrace_node *node, const char *output, headrace_value value, const char *metadata);
// It must write every item, and not use them once it has returned. If it returns -1, nothing is sent.
typedef int headrace_fill(void *items, size_t count, void *context);
// Sends `count` numbers that `fill` writes where they will be read, which spares a copy.
int headrace_send_in_place(headrace_node *node, const char *output, headrace_number type, size_t count,
                           headrace_fill *fill, void *context, const char *metadata);
// These three answer with 1 or 0.
int headrace_pending(headrace_node *node);
int headrace_stopping(headrace_node *node);
int headrace_wanted(headrace_node *node, const char *output);
int headrace_request(headrace_node *node, const char *input, int64_t count);

// The caller releases the reply. A negative timeout stands for the default.
headrace_payload *headrace_query(headrace_node *node, const char *name, headrace_value value,
                                 int64_t timeout_ms);
int headrace_reply(headrace_node *node, const char *token, headrace_value value);
int headrace_fail(headrace_node *node, const char *token, const char *message);

// The level is "debug", "info", "warn" or "error". The fields are a JSON object or NULL.
int headrace_log(headrace_node *node, const char *level, const char *text, const char *fields);
// JSON, which the caller frees.
char *headrace_graph(headrace_node *node);

// ---- Spans of your own
// Open spans belong to the node, not to a thread. A new span, and a send, go on from the innermost one.

// Begins a span under the handler's. Gives its number, or 0 in a message that is not sampled, which costs no
// call. A span that is still open when its event is finished ends then.
int64_t headrace_span_begin(headrace_node *node, const char *name);
// The attributes are a JSON object or NULL. An `error` that is not NULL or empty marks the span as failed.
// It does nothing for 0, for -1, or for a span that has ended.
int headrace_span_end(headrace_node *node, int64_t span, const char *attributes, const char *error);

// ---- Saved state and the store
// A get, or a delete of state, gives 1, or 0 if the key is absent. The caller releases what it got.
// A list of keys ends with NULL, and is freed with one call of free.

// State is plain bytes: see headrace_payload_data.
int headrace_state_get(headrace_node *node, const char *key, headrace_payload **bytes);
int headrace_state_set(headrace_node *node, const char *key, const void *data, size_t size);
int headrace_state_delete(headrace_node *node, const char *key);
char **headrace_state_keys(headrace_node *node);

#define HEADRACE_ANY_REVISION (-1)

// `revision` may be NULL.
int headrace_store_get(headrace_node *node, const char *key, headrace_payload **payload, int64_t *revision);
// A write gives 1, or 0 if the key is not at `if_revision`, where 0 stands for an absent key.
int headrace_store_set(headrace_node *node, const char *key, headrace_value value, int64_t if_revision,
                       int64_t *revision);
int headrace_store_delete(headrace_node *node, const char *key, int64_t if_revision, int64_t *revision);
char **headrace_store_keys(headrace_node *node, const char *prefix);
int headrace_store_watch(headrace_node *node, const char *id, const char *key, bool is_prefix);

// ---- Top-level values of metadata and params
// Each gives 1, 0 if the key is absent, or -1 if its value has another type.

int headrace_json_integer(const char *json, const char *key, int64_t *value);
int headrace_json_number(const char *json, const char *key, double *value);
int headrace_json_boolean(const char *json, const char *key, bool *value);
// The caller frees the text. `size` may be NULL; it matters if the text holds a NUL.
int headrace_json_string(const char *json, const char *key, char **text, size_t *size);
// The JSON of a value of any type, as a part of `json`.
int headrace_json_raw(const char *json, const char *key, const char **start, size_t *size);

#ifdef __cplusplus
}
#endif
#endif
