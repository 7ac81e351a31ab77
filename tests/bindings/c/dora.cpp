// Nodes that know only dora's C++ API. One appends the input's id to its bytes; one drops an array's first
// item.
#include <iostream>

#include "dora-node-api.h"

static int with_bytes() {
  auto node = init_dora_node();
  std::cout << send_output(node.send_output, "nowhere", {}).error << '\n';
  for (;;) {
    auto event = node.events->next();
    if (event_type(event) == DoraEventType::AllInputsClosed) return 0;
    if (event_type(event) != DoraEventType::Input) continue;
    auto input = event_as_input(std::move(event));
    std::string id(input.id);
    std::copy(id.begin(), id.end(), std::back_inserter(input.data));
    rust::Slice<const uint8_t> slice{input.data.data(), input.data.size()};
    if (!std::string(send_output(node.send_output, "out", slice).error).empty()) return 1;
  }
}

static int with_arrays() {
  auto node = init_dora_node();
  auto events = dora_events_into_combined(std::move(node.events));
  for (;;) {
    auto combined = events.next();
    if (!combined.is_dora()) return 1;
    auto event = downcast_dora(std::move(combined));
    if (event_type(event) == DoraEventType::AllInputsClosed) return 0;
    ArrowArray array{};
    ArrowSchema schema{};
    auto *array_bytes = reinterpret_cast<uint8_t *>(&array),
         *schema_bytes = reinterpret_cast<uint8_t *>(&schema);
    auto result = event_as_arrow_input(std::move(event), array_bytes, schema_bytes);
    if (!result.error.empty()) {
      std::cout << result.error << '\n';
      continue;
    }
    array.offset++;
    array.length--;
    if (!send_arrow_output(node.send_output, "out", array_bytes, schema_bytes).error.empty() || array.release)
      return 1;
  }
}

int play_dora(bool with_arrow) { return with_arrow ? with_arrays() : with_bytes(); }
