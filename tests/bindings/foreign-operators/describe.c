/* In dora's style: says in words what each input's first byte is, and stops when the input closes. */
#include <stdio.h>

#include "operator_api.h"

DoraInitResult_t dora_init_operator(void) {
  DoraInitResult_t made = {.operator_context = calloc(1, sizeof(int))};
  return made;
}

OnEventResult_t dora_on_event(const RawEvent_t *event, const SendOutput_t *send_output, void *context) {
  OnEventResult_t outcome = {.status = event->input_closed.ptr ? DORA_STATUS_STOP : DORA_STATUS_CONTINUE};
  if (!event->input) return outcome;
  char *id = dora_read_input_id(event->input);
  char *text = malloc(64);
  size_t size = (size_t)snprintf(text, 64, "%s=%d", id, event->input->data.ptr[0]);
  dora_free_input_id(id);
  /* dora has had two ways to send: one takes the memory over, and one borrows it. */
  if (++*(int *)context % 2) {
    Output_t output = {.id = {(uint8_t *)strdup("out"), 3, 4}, .data = {(uint8_t *)text, size, 64}};
    outcome.result = send_output->send_output.call(send_output->send_output.env_ptr, output);
  } else {
    outcome.result = dora_send_operator_output(send_output, "out", (uint8_t *)text, size);
    free(text);
  }
  return outcome;
}

DoraResult_t dora_drop_operator(void *context) {
  free(context);
  return (DoraResult_t){0};
}
