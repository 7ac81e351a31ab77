// Sends and reads the structs that `headrace ros2-types` writes. Include the header that it wrote.
#ifndef HEADRACE_ROS2_HPP
#define HEADRACE_ROS2_HPP

#include "headrace.hpp"
#include "headrace_ros2_read.hpp"
#include "headrace_ros2_write.hpp"

namespace headrace::ros2 {

// A message as a value, for `send`, `query` or `reply`. It points into the message, so use it as an argument.
class Encoded {
public:
  template <class Message>
  explicit Encoded(const Message &message) : column_(detail::column_of<Message>("", {&message})) {}
  operator Value() const { return headrace_table(&column_->array, &column_->schema); }

private:
  std::unique_ptr<detail::Column> column_;
};

// Throws if the payload is not one row of that shape. A field that it lacks keeps its default.
template <class Message> Message read(const Payload &payload) {
  Arrow rows = payload.arrow();
  if (rows.array.length != 1) detail::misfit(Message::name_, "one row");
  Message message;
  detail::read_into(message, {rows.array, rows.schema}, 0, Message::name_);
  return message;
}

// An output that takes one type of message, and no other.
template <class Message> class Publisher {
public:
  Publisher(Node &node, std::string output) : node_(node), output_(std::move(output)) {}
  // As Node::send.
  bool publish(const Message &message, const Json &metadata = {}) {
    return node_.send(output_, Encoded(message), metadata);
  }

private:
  Node &node_;
  std::string output_;
};

} // namespace headrace::ros2

#endif
