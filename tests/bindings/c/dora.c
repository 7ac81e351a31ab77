// A node that knows only dora's C API. It answers each input with its id and its bytes.
#include <stdio.h>
#include <time.h>

#include "node_api.h"

int play_dora(void) {
  void *context = init_dora_context_from_env();
  if (!context) return 1;
  char output[] = "out";
  printf("undeclared %d\n", dora_send_output(context, output, 2, NULL, 0));
  for (void *event; (event = dora_next_event(context)); free_dora_event(event)) {
    enum DoraEventType type = read_dora_event_type(event);
    if (type == DoraEventType_InputClosed) puts("closed");
    if (type != DoraEventType_Input) continue;
    if (llabs((long long)(read_dora_input_timestamp(event) >> 32) - time(NULL)) > 600) puts("wrong time");
    char *id, *data, answer[100];
    size_t id_size, data_size;
    read_dora_input_id(event, &id, &id_size);
    read_dora_input_data(event, &data, &data_size);
    int size =
        snprintf(answer, sizeof answer, "%.*s:%.*s", (int)id_size, id, (int)data_size, data ? data : "");
    if (dora_send_output(context, output, 3, answer, (size_t)size) != 0) return 1;
  }
  free_dora_context(context);
  return 0;
}
