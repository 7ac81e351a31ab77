// dora's C++ node API, on top of Headrace's, with standard types in place of those of its Rust bridge.
#ifndef HEADRACE_DORA_NODE_API_HPP
#define HEADRACE_DORA_NODE_API_HPP

#include "headrace.hpp"

namespace rust {

using String = std::string;
template <class T> using Vec = std::vector<T>;
template <class T> using Box = std::unique_ptr<T>;

template <class T> class Slice {
public:
  Slice() = default;
  Slice(T *data, size_t size) : data_(data), size_(size) {}
  template <class Range, class = decltype(std::declval<Range &>().data())>
  explicit Slice(Range &range) : Slice(range.data(), range.size()) {}

  T *data() const noexcept { return data_; }
  size_t size() const noexcept { return size_; }
  bool empty() const noexcept { return size_ == 0; }
  T *begin() const noexcept { return data_; }
  T *end() const noexcept { return data_ + size_; }
  T &operator[](size_t index) const noexcept { return data_[index]; }

private:
  T *data_ = nullptr;
  size_t size_ = 0;
};

} // namespace rust

enum class DoraEventType : uint8_t { Stop, Input, InputClosed, Error, Unknown, AllInputsClosed };

struct DoraEvent {
  headrace::Event event;
};

struct DoraInput {
  rust::String id;
  rust::Vec<uint8_t> data;
};

struct DoraResult {
  rust::String error;
};

struct Events {
  std::shared_ptr<headrace::Node> node;
  rust::Box<DoraEvent> next() { return std::make_unique<DoraEvent>(DoraEvent{node->next()}); }
};

struct OutputSender {
  std::shared_ptr<headrace::Node> node;
};

struct DoraNode {
  rust::Box<Events> events;
  rust::Box<OutputSender> send_output;
};

namespace headrace::detail {

template <class Work> DoraResult attempt(Work work) {
  try {
    work();
    return {};
  } catch (const Error &error) {
    return {error.what()};
  }
}

inline const Event &input_of(const DoraEvent &given) {
  if (given.event.type != EventType::Input)
    throw Error("invalid", "The event is \"" + given.event.name + "\", not an input.");
  return given.event;
}

} // namespace headrace::detail

inline DoraNode init_dora_node() {
  auto node = std::make_shared<headrace::Node>();
  return {std::make_unique<Events>(Events{node}), std::make_unique<OutputSender>(OutputSender{node})};
}

inline rust::Box<DoraEvent> next_event(rust::Box<Events> &events) { return events->next(); }

inline DoraEventType event_type(const rust::Box<DoraEvent> &event) {
  switch (event->event.type) {
  case headrace::EventType::Stop: return DoraEventType::Stop;
  case headrace::EventType::Input: return DoraEventType::Input;
  case headrace::EventType::InputClosed: return DoraEventType::InputClosed;
  case headrace::EventType::Error: return DoraEventType::Error;
  case headrace::EventType::End: return DoraEventType::AllInputsClosed;
  default: return DoraEventType::Unknown;
  }
}

inline DoraInput event_as_input(rust::Box<DoraEvent> event) {
  const headrace::Event &input = headrace::detail::input_of(*event);
  headrace::Numbers<uint8_t> bytes = input.payload.bytes();
  return {input.id, rust::Vec<uint8_t>(bytes.begin(), bytes.end())};
}

// The pointers are those of an ArrowArray and an ArrowSchema.
inline DoraResult event_as_arrow_input(rust::Box<DoraEvent> event, uint8_t *array, uint8_t *schema) {
  return headrace::detail::attempt([&] {
    headrace::Arrow arrow = headrace::detail::input_of(*event).payload.arrow();
    *reinterpret_cast<ArrowArray *>(array) = std::exchange(arrow.array, {});
    *reinterpret_cast<ArrowSchema *>(schema) = std::exchange(arrow.schema, {});
  });
}

inline DoraResult send_output(rust::Box<OutputSender> &sender, const rust::String &id,
                              rust::Slice<const uint8_t> data) {
  return headrace::detail::attempt([&] { sender->node->send(id, data); });
}

// Releases the array and the schema, whether or not it succeeds.
inline DoraResult send_arrow_output(rust::Box<OutputSender> &sender, const rust::String &id, uint8_t *array,
                                    uint8_t *schema) {
  if (!array || !schema) return {"Cannot send an Arrow array or schema that is NULL."};
  headrace::Arrow arrow;
  arrow.array = std::exchange(*reinterpret_cast<ArrowArray *>(array), {});
  arrow.schema = std::exchange(*reinterpret_cast<ArrowSchema *>(schema), {});
  return headrace::detail::attempt([&] { sender->node->send(id, arrow); });
}

// ROS 2 comes through a bridge node, so all combined events are the dataflow's.
struct CombinedEvent {
  rust::Box<DoraEvent> event;
  bool is_dora() const noexcept { return true; }
};

struct CombinedEvents {
  rust::Box<Events> events;
  CombinedEvent next() { return {events->next()}; }
};

inline CombinedEvents dora_events_into_combined(rust::Box<Events> events) { return {std::move(events)}; }
inline rust::Box<DoraEvent> downcast_dora(CombinedEvent event) { return std::move(event.event); }

#endif
