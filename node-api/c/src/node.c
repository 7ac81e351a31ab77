// Joins the dataflow, and lends each call a connection of its own, so that one that waits holds up no other.
#include "direct.h"
#include "mappings.h"

#include <pthread.h>
#include <unistd.h>

#define MAX_IDLE 16
#define MAX_MOVES 8

#ifdef __linux__
#define MAPS_SEGMENTS "1"
#else
#define MAPS_SEGMENTS "0"
#endif

struct headrace_node {
  headrace_info info;
  Frame welcome;
  char path[256], secret[256];
  pthread_mutex_t lock;
  int idle[MAX_IDLE];
  size_t idle_count;
  Mappings mappings;
  Direct *direct;
  bool unsampled;
};

static int exchange(int socket, const char *const *fields, size_t count, const Body *body, Frame *answer) {
  // A node that hands over is killed while it waits.
  fflush(stdout);
  return headrace_frame_write(socket, fields, count, body) < 0 ? -1 : headrace_frame_read(socket, answer);
}

int headrace_check_refusal(Frame *answer) {
  if (!is_named(answer, "refused")) return 0;
  headrace_raise(field_of(answer, 1), "%s", field_of(answer, 2));
  headrace_frame_free(answer);
  return -1;
}

static int greet(const headrace_node *node, Frame *answer) {
  char process[24];
  snprintf(process, sizeof process, "%ld", (long)getpid());
  const char *fields[] = {"hello", "1", node->secret, process, MAPS_SEGMENTS};
  int socket = headrace_socket_open(node->path);
  if (socket < 0) return -1;
  if (exchange(socket, fields, COUNT(fields), NULL, answer) == 0 && headrace_check_refusal(answer) == 0)
    return socket;
  close(socket);
  return -1;
}

static int borrow(headrace_node *node) {
  pthread_mutex_lock(&node->lock);
  int socket = node->idle_count > 0 ? node->idle[--node->idle_count] : -1;
  pthread_mutex_unlock(&node->lock);
  if (socket >= 0) return socket;
  Frame welcome = ZEROED;
  socket = greet(node, &welcome);
  headrace_frame_free(&welcome);
  return socket;
}

static void give_back(headrace_node *node, int socket) {
  pthread_mutex_lock(&node->lock);
  if (node->idle_count < MAX_IDLE) node->idle[node->idle_count++] = socket;
  else close(socket);
  pthread_mutex_unlock(&node->lock);
}

// An input may name a segment in place of a body. The offer lasts until the connection's next call.
static int take_offer(int socket, Frame *event) {
  if (!is_named(event, "input") || !*field_of(event, 5)) return 0;
  event->body = headrace_payload_map(field_of(event, 5), (size_t)number_of(event, 6), false);
  if (event->body) return 0;
  const char *fields[] = {"bytes"};
  Frame copy = ZEROED;
  int result = exchange(socket, fields, COUNT(fields), NULL, &copy) < 0 ? -1 : headrace_check_refusal(&copy);
  if (result == 0) event->body = headrace_payload_retain(copy.body);
  else headrace_frame_free(event);
  headrace_frame_free(&copy);
  return result;
}

int headrace_exchange(headrace_node *node, const char *const *fields, size_t count, const Body *body,
                      Frame *answer) {
  int socket = borrow(node);
  if (socket < 0) return -1;
  int result = exchange(socket, fields, count, body, answer) < 0 ? -1 : take_offer(socket, answer);
  // A call that is too large was never begun. Any other failure leaves the connection inside a frame.
  if (result == 0 || !strcmp(headrace_error_code(), "invalid")) give_back(node, socket);
  else close(socket);
  return result;
}

int headrace_call(headrace_node *node, const char *const *fields, size_t count, const Body *body,
                  Frame *answer) {
  return headrace_exchange(node, fields, count, body, answer) < 0 ? -1 : headrace_check_refusal(answer);
}

static int read_welcome(headrace_node *node) {
  const Frame *welcome = &node->welcome;
  node->info.id = field_of(welcome, 1);
  node->info.dataflow = field_of(welcome, 2);
  node->info.dataflow_id = field_of(welcome, 3);
  node->info.machine = field_of(welcome, 4);
  node->info.replica = (int)number_of(welcome, 5);
  node->info.replicas = (int)number_of(welcome, 6);
  node->info.durable = number_of(welcome, 7) == 1;
  // A daemon sets this for all that it starts, and a ticket does not.
  node->info.dynamic = !getenv("HEADRACE_REPLICA");
  node->info.params = headrace_frame_text(welcome);
  return node->info.params ? 0 : -1;
}

static int join(headrace_node *node) {
  const char *path = getenv("HEADRACE_SOCKET"), *secret = getenv("HEADRACE_SECRET");
  if (!path || !secret)
    return headrace_raise("invalid", "This program is a Headrace node. Name it in a dataflow file, or start "
                                     "it with `env $(headrace ticket NODE)`.");
  snprintf(node->secret, sizeof node->secret, "%s", secret);
  for (int moves = 0; moves < MAX_MOVES; moves++) {
    snprintf(node->path, sizeof node->path, "%s", path);
    headrace_frame_free(&node->welcome);
    int socket = greet(node, &node->welcome);
    if (socket < 0) return -1;
    if (!is_named(&node->welcome, "moved")) {
      give_back(node, socket);
      return read_welcome(node);
    }
    close(socket);
    path = field_of(&node->welcome, 1);
  }
  return headrace_raise("failed", "The daemon sent this node on more than %d times.", MAX_MOVES);
}

// Makes a call that turns its connection to another use. Returns the socket, or -1 unless the answer is `ok`.
static int dedicate(headrace_node *node, const char *name, const char *field, Frame *answer) {
  const char *fields[] = {name, field};
  int socket = borrow(node);
  if (socket < 0) return -1;
  if (exchange(socket, fields, COUNT(fields), NULL, answer) == 0 && is_named(answer, "ok")) return socket;
  close(socket);
  return -1;
}

// Without it, the node does all through calls.
static void open_direct(headrace_node *node) {
  // A node whose last connection closes has gone away, so the first stays out of this.
  int first = borrow(node);
  Frame opened = ZEROED, fed = ZEROED;
  Digits now = digits_of(headrace_monotonic_us());
  int journal = dedicate(node, "journal", now.text, &opened);
  int listener = journal >= 0 && *field_of(&opened, 1) ? headrace_socket_listen(field_of(&opened, 1)) : -1;
  int feed = journal >= 0 ? dedicate(node, "feed", listener >= 0 ? "1" : "0", &fed) : -1;
  if (feed >= 0) node->direct = headrace_direct_new(journal, feed, listener);
  int sockets[] = {journal, feed, listener};
  for (size_t index = 0; !node->direct && index < COUNT(sockets); index++)
    if (sockets[index] >= 0) close(sockets[index]);
  headrace_frame_free(&opened);
  headrace_frame_free(&fed);
  give_back(node, first);
  headrace_direct_read_grants(node->direct);
}

headrace_node *headrace_init(void) {
  headrace_node *node = (headrace_node *)headrace_allocate(sizeof *node);
  if (!node) return NULL;
  pthread_mutex_init(&node->lock, NULL);
  pthread_mutex_init(&node->mappings.lock, NULL);
  if (join(node) < 0) {
    headrace_free(node);
    return NULL;
  }
  open_direct(node);
  return node;
}

const headrace_info *headrace_about(const headrace_node *node) { return &node->info; }
Direct *headrace_direct_of(headrace_node *node) { return node->direct; }
Mappings *headrace_mappings_of(headrace_node *node) { return &node->mappings; }

bool headrace_is_unsampled(headrace_node *node) {
  return __atomic_load_n(&node->unsampled, __ATOMIC_RELAXED);
}
void headrace_set_unsampled(headrace_node *node, bool unsampled) {
  __atomic_store_n(&node->unsampled, unsampled, __ATOMIC_RELAXED);
}

void headrace_free(headrace_node *node) {
  if (!node) return;
  headrace_direct_free(node->direct);
  while (node->idle_count > 0) close(node->idle[--node->idle_count]);
  pthread_mutex_destroy(&node->lock);
  headrace_mappings_free(&node->mappings);
  headrace_frame_free(&node->welcome);
  free((void *)node->info.params);
  free(node);
}
