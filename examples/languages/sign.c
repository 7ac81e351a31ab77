#include <headrace.h>
#include <stdio.h>

static int sign(headrace_node *node, const headrace_event *event) {
  const uint8_t *text;
  size_t size;
  if (headrace_read_bytes(event->payload, &text, &size) < 0) return -1;
  char line[256];
  int length = snprintf(line, sizeof line, "%.*s, C", (int)(size < 200 ? size : 200), (const char *)text);
  return headrace_send(node, "out", headrace_string(line, (size_t)length), NULL);
}

int main(void) {
  headrace_node *node = headrace_init();
  int failed = !node, ended = 0;
  while (!failed && !ended) {
    headrace_event *event = headrace_next(node, HEADRACE_FOREVER);
    failed = !event || (event->type == HEADRACE_INPUT && sign(node, event) < 0);
    ended = event && event->type == HEADRACE_END;
    headrace_event_free(event);
  }
  if (failed) fprintf(stderr, "%s\n", headrace_error());
  headrace_free(node);
  return failed;
}
