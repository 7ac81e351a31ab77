// The conformance roles in C, and some of its own.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "headrace.h"

int play_dora(void);

static headrace_node *node;

static int must(int result) {
  if (result >= 0) return result;
  if (strcmp(headrace_error_code(), "lost")) fprintf(stderr, "%s\n", headrace_error());
  else puts("lost");
  exit(1);
}

static headrace_event *next(int64_t timeout_ms) {
  headrace_event *event = headrace_next(node, timeout_ms);
  must(event ? 0 : -1);
  return event;
}

static void each_event(void (*handle)(const headrace_event *)) {
  for (bool ended = false; !ended;) {
    headrace_event *event = next(HEADRACE_FOREVER);
    ended = event->type == HEADRACE_END;
    handle(event);
    headrace_event_free(event);
  }
}

static void print_bytes(const char *label, headrace_payload *payload) {
  const uint8_t *data;
  size_t size;
  must(headrace_read_bytes(payload, &data, &size));
  printf("%s %.*s\n", label, (int)size, (const char *)data);
}

static void print_keys(char **keys) {
  must(keys ? 0 : -1);
  printf("keys");
  for (char **key = keys; *key; key++) printf(" %s", *key);
  puts("");
  free(keys);
}

static void relay(const headrace_event *event) {
  if (event->type == HEADRACE_INPUT) {
    must(headrace_send(node, "out", headrace_forward(event->payload), event->metadata));
  } else if (event->type == HEADRACE_QUERY) {
    const uint8_t *data;
    size_t size;
    must(headrace_read_bytes(event->payload, &data, &size));
    must(size ? headrace_reply(node, event->token, headrace_forward(event->payload))
              : headrace_fail(node, event->token, "nothing asked"));
  } else if (event->type == HEADRACE_ERROR && !*event->id) {
    puts("lost");
    exit(1);
  } else {
    printf("%s%s%s\n", event->name, *event->id ? " " : "", event->id);
  }
}

static void recode(const headrace_event *event) {
  if (event->type != HEADRACE_INPUT) return;
  struct ArrowArray array;
  struct ArrowSchema schema;
  must(headrace_read_arrow(event->payload, &array, &schema));
  must(headrace_send(node, "out", headrace_array(&array, &schema), NULL));
  array.release(&array);
  schema.release(&schema);
}

static void count(int total) {
  for (int n = 0; total == 0 || n < total; n++) {
    char bytes[1000], metadata[32];
    memset(bytes, n, sizeof bytes);
    snprintf(metadata, sizeof metadata, "{\"n\":%d}", n);
    int stopping = must(headrace_send(node, "out", headrace_bytes(bytes, sizeof bytes), metadata));
    if (total > 0) printf("sent %d\n", n);
    else if (stopping) break;
  }
  if (total == 0) puts("stopping");
}

static void tally(const headrace_event *event) {
  if (event->type != HEADRACE_INPUT) return;
  headrace_payload *saved;
  uint8_t seen = must(headrace_state_get(node, "count", &saved)) ? *headrace_payload_data(saved) + 1 : 1;
  headrace_payload_release(saved);
  must(headrace_state_set(node, "count", &seen, 1));
  char metadata[32];
  snprintf(metadata, sizeof metadata, "{\"count\":%d}", seen);
  must(headrace_send(node, "out", headrace_bytes(NULL, 0), metadata));
  FILE *crashed = seen == 3 ? fopen(getenv("CRASHED"), "wx") : NULL;
  if (!crashed) return;
  fclose(crashed);
  exit(3);
}

static int fill_bytes(void *items, size_t count, void *value) {
  memset(items, *(int *)value, count);
  return *(int *)value < 0 ? -1 : 0;
}

static bool maps_a_segment(void) {
  FILE *maps = fopen("/proc/self/maps", "r");
  bool found = false;
  for (char line[1000]; maps && fgets(line, sizeof line, maps);)
    found |= strstr(line, " rw-p ") && strstr(line, "headrace-");
  if (maps) fclose(maps);
  return found;
}

static void keep(void) {
  struct ArrowArray kept[4];
  int n = 0;
  headrace_event *event;
  for (; (event = next(HEADRACE_FOREVER))->type == HEADRACE_INPUT && n < 40; n++) {
    struct ArrowArray array;
    struct ArrowSchema schema;
    must(headrace_read_arrow(event->payload, &array, &schema));
    headrace_event_free(event);
    int value = *(const uint8_t *)array.buffers[1] + 1, failing = -1;
    if (headrace_send_in_place(node, "out", HEADRACE_UINT8, 2 << 20, fill_bytes, &failing, NULL) >= 0)
      exit(2);
    must(headrace_send_in_place(node, "out", HEADRACE_UINT8, 2 << 20, fill_bytes, &value, NULL));
    schema.release(&schema);
    if (n % 10 == 0) kept[n / 10] = array;
    else array.release(&array);
  }
  headrace_event_free(event);
  bool intact = true, mapped = maps_a_segment();
  for (int index = 0; index * 10 < n; index++) {
    const uint8_t *bytes = kept[index].buffers[1];
    intact &= bytes[0] == index * 10 && !memcmp(bytes, bytes + 1, (2 << 20) - 1);
    kept[index].release(&kept[index]);
  }
  if (intact) puts("kept intact");
  if (mapped && !maps_a_segment()) puts("mapped");
}

static void ask(void) {
  const headrace_info *about = headrace_about(node);
  printf("%s %s %d %d %s\n", about->id, about->machine, about->replica, about->replicas, about->params);
  headrace_event *event = next(50);
  puts(event->name);
  headrace_event_free(event);
  if (headrace_send(node, "nowhere", headrace_nothing(), NULL) < 0) printf("refused %s\n", headrace_error());
  headrace_payload *payload = headrace_query(node, "echo", headrace_bytes("ping", 4), -1);
  print_bytes("reply", payload);
  headrace_payload_release(payload);
  if (!headrace_query(node, "echo", headrace_bytes(NULL, 0), -1)) printf("refused %s\n", headrace_error());
  if (!must(headrace_store_get(node, "k", &payload, NULL))) puts("absent");
  must(headrace_store_set(node, "k", headrace_bytes("v", 1), HEADRACE_ANY_REVISION, NULL));
  if (!must(headrace_store_set(node, "k", headrace_bytes("w", 1), 0, NULL))) puts("conflict");
  must(headrace_store_get(node, "k", &payload, NULL));
  print_bytes("stored", payload);
  headrace_payload_release(payload);
  print_keys(headrace_store_keys(node, ""));
  must(headrace_store_watch(node, "watcher", "k", false));
  event = next(HEADRACE_FOREVER);
  printf("%s %s ", event->name, event->id);
  print_bytes(event->key, event->payload);
  headrace_event_free(event);
  must(headrace_store_delete(node, "k", HEADRACE_ANY_REVISION, NULL));
  event = next(HEADRACE_FOREVER);
  printf("%s %s %s%s\n", event->name, event->id, event->key, event->payload ? " is still there" : "");
  headrace_event_free(event);
  must(headrace_log(node, "warn", "careful", NULL));
}

static void *send_many(void *metadata) {
  for (int32_t n = 0; n < 50; n++)
    must(headrace_send(node, "out", headrace_numbers(HEADRACE_INT32, &n, 1), metadata));
  return NULL;
}

// The main thread waits for an event that comes only once the others have sent everything.
static void threads(void) {
  pthread_t senders[20];
  char metadata[20][32];
  for (int index = 0; index < 20; index++) {
    snprintf(metadata[index], sizeof metadata[index], "{\"thread\":%d}", index);
    pthread_create(&senders[index], NULL, send_many, metadata[index]);
  }
  headrace_event_free(next(HEADRACE_FOREVER));
  for (int index = 0; index < 20; index++) pthread_join(senders[index], NULL);
}

static void kinds(void) {
  const uint8_t ones[8] = {1, 1, 1, 1, 1, 1, 1, 1};
  for (int type = HEADRACE_INT8; type <= HEADRACE_FLOAT64; type++) {
    must(headrace_request(node, "pulled", 1));
    headrace_event *event = next(HEADRACE_FOREVER);
    const void *data;
    size_t size;
    must(headrace_read_numbers(event->payload, (headrace_number)type, &data, &size));
    must(headrace_send(node, "out", headrace_numbers((headrace_number)type, data, size), NULL));
    if (type == HEADRACE_FLOAT32 && headrace_read_numbers(event->payload, HEADRACE_INT32, &data, &size) < 0)
      puts(headrace_error());
    headrace_event_free(event);
  }
  must(headrace_send(node, "out", headrace_string("é", 2), NULL));
  char *long_name = calloc(2 << 20, 1);
  must(long_name ? 0 : -1);
  if (headrace_send(node, memset(long_name, 'x', 1 << 20), headrace_nothing(), NULL) < 0)
    puts(headrace_error());
  free(long_name);
  printf("wanted %d\n", must(headrace_wanted(node, "out")));
  must(headrace_send(node, "out", headrace_nothing(), NULL));
  must(headrace_state_set(node, "a", ones, sizeof ones));
  must(headrace_state_set(node, "b", NULL, 0));
  for (int turn = 0; turn < 2; turn++) printf("deleted %d\n", must(headrace_state_delete(node, "a")));
  print_keys(headrace_state_keys(node));
  printf("pending %d, stopping %d\n", must(headrace_pending(node)), must(headrace_stopping(node)));
  char *graph = headrace_graph(node);
  printf("graph %d\n", graph && strstr(graph, "\"pulled\""));
  free(graph);
  must(headrace_close(node));
}

static void send_nothing(void) { must(headrace_send(node, "out", headrace_nothing(), NULL)); }

static void nest_spans(const headrace_event *event) {
  if (event->type != HEADRACE_INPUT) return;
  int64_t outer = headrace_span_begin(node, "outer");
  int64_t inner = headrace_span_begin(node, "inner");
  send_nothing();
  must(headrace_span_end(node, inner, "{\"rows\": 3}", "no luck"));
  send_nothing();
  must(headrace_span_end(node, outer, NULL, NULL));
  must(headrace_span_end(node, outer, NULL, "it has ended already"));
  send_nothing();
  printf("active %d\n", headrace_span_begin(node, "open") > 0);
}

static void spans(void) {
  int64_t load = headrace_span_begin(node, "load");
  send_nothing();
  must(headrace_span_end(node, load, NULL, NULL));
  each_event(nest_spans);
}

static void crash_in_span(const headrace_event *event) {
  if (event->type == HEADRACE_INPUT && headrace_span_begin(node, "doomed") > 0) _Exit(3);
}

int main(int given, char **arguments) {
  const char *role = given > 1 ? arguments[1] : "";
  if (!strcmp(role, "dora")) return play_dora();
  must((node = headrace_init()) ? 0 : -1);
  if (!strcmp(role, "relay")) each_event(relay);
  if (!strcmp(role, "recode")) each_event(recode);
  if (!strcmp(role, "count")) count(atoi(arguments[2]));
  if (!strcmp(role, "tally")) each_event(tally);
  if (!strcmp(role, "keep")) keep();
  if (!strcmp(role, "ask")) ask();
  if (!strcmp(role, "threads")) threads();
  if (!strcmp(role, "spans")) spans();
  if (!strcmp(role, "crash-in-span")) each_event(crash_in_span);
  if (!strcmp(role, "kinds")) kinds();
  headrace_free(node);
  return 0;
}
