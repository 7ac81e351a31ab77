// A Headrace node in C++17. Any thread may call any member. A failure throws headrace::Error.
#ifndef HEADRACE_HPP
#define HEADRACE_HPP

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <iostream>

#include "headrace_values.hpp"

namespace headrace {

// In the order of headrace_event_type.
enum class EventType {
  Input,
  Query,
  Changed,
  InputClosed,
  InputTimeout,
  InputRecovered,
  DeadlineMissed,
  Error,
  Stop,
  Timeout,
  End,
  Unknown
};
static_assert(static_cast<int>(EventType::Unknown) == HEADRACE_UNKNOWN);

// What does not apply to its type is empty.
struct Event {
  EventType type = EventType::End;
  std::string name; // The type as text, such as "input-closed".
  std::string id, traceparent;
  Json metadata;
  Payload payload;
  std::string token;   // of a query
  std::string key;     // of a change
  std::string message; // of an error
  int64_t revision = 0;
  std::chrono::milliseconds late{};
  std::chrono::system_clock::time_point sent_at{}; // of an input, on the coordinator's clock
};

struct Entry {
  Payload payload;
  int64_t revision;
};

// A span of the node's own, from Node::span. It ends with its scope, and must not outlive its node.
class [[nodiscard]] Span {
public:
  Span(const Span &) = delete;
  Span &operator=(const Span &) = delete;

  ~Span() {
    bool thrown = error_.empty() && std::uncaught_exceptions() > exceptions_;
    const char *error = thrown ? "an exception was thrown" : error_.c_str();
    if (headrace_span_end(node_, id_, attributes_.text().c_str(), error) < 0)
      std::cerr << "headrace: " << headrace_error() << '\n';
  }

  // False in a message that is not sampled, where attributes need not be worked out.
  bool active() const noexcept { return id_ > 0; }
  // A JSON object, which replaces any earlier one.
  void set_attributes(Json attributes) { attributes_ = std::move(attributes); }
  // Marks it as failed. So does an exception that leaves its scope.
  void fail(std::string message) { error_ = std::move(message); }

private:
  friend class Node;
  Span(headrace_node *node, const char *name) : node_(node), id_(headrace_span_begin(node, name)) {
    detail::check(id_ < 0 ? -1 : 0);
  }

  headrace_node *node_;
  int64_t id_;
  int exceptions_ = std::uncaught_exceptions();
  Json attributes_;
  std::string error_;
};

class Node {
public:
  using Timeout = std::optional<std::chrono::milliseconds>;
  using Revision = std::optional<int64_t>;

  // Returns once the dataflow starts.
  Node() : node_(detail::check(headrace_init())) {}
  Node(const Node &) = delete;
  Node &operator=(const Node &) = delete;

  // The exit code tells the daemon how a node ended, except for one that was started by hand.
  ~Node() {
    if (about().dynamic && !closed_ && std::uncaught_exceptions() == 0 && headrace_close(node_) < 0)
      std::cerr << "headrace: " << headrace_error() << '\n';
    headrace_free(node_);
  }

  headrace_node *get() const noexcept { return node_; }
  const headrace_info &about() const noexcept { return *headrace_about(node_); }
  Json params() const { return about().params; }
  Json graph() { return std::unique_ptr<char, detail::Free>(detail::check(headrace_graph(node_))).get(); }

  // Finishes the current event, and waits for another.
  Event next(Timeout timeout = {}) {
    std::unique_ptr<headrace_event, void (*)(headrace_event *)> event(
        detail::check(headrace_next(flushed(), milliseconds(timeout))), headrace_event_free);
    return {static_cast<EventType>(event->type),
            event->name,
            event->id,
            event->traceparent,
            event->metadata,
            Payload(headrace_payload_retain(event->payload)),
            event->token,
            event->key,
            event->message,
            event->revision,
            std::chrono::milliseconds(event->late_ms),
            std::chrono::system_clock::time_point(std::chrono::microseconds(event->sent_at_us))};
  }

  struct End {};
  class Iterator {
  public:
    explicit Iterator(Node &node) : node_(&node), event_(node.next()) {}
    Event &operator*() noexcept { return event_; }
    bool operator!=(End) const noexcept { return event_.type != EventType::End; }
    Iterator &operator++() {
      event_ = node_->next();
      return *this;
    }

  private:
    Node *node_;
    Event event_;
  };
  Iterator begin() { return Iterator(*this); }
  End end() const noexcept { return {}; }

  // Waits while an edge is full. True if the dataflow is stopping.
  bool send(const std::string &output, const Value &value = {}, const Json &metadata = {}) {
    return detail::check(
        headrace_send(flushed(), detail::text(output), value.get(), detail::text(metadata.text())));
  }
  // Sends `count` numbers that `fill(T *items)` writes where they will be read. It must write every one.
  // If it throws, nothing is sent.
  template <class T, class Fill>
  bool send_in_place(const std::string &output, size_t count, Fill &&fill, const Json &metadata = {}) {
    // An exception must not unwind through C, which has a loan to give back.
    std::exception_ptr thrown;
    auto guarded = [&](void *items) {
      try {
        fill(static_cast<T *>(items));
      } catch (...) {
        thrown = std::current_exception();
      }
      return thrown ? -1 : 0;
    };
    using Guarded = decltype(guarded);
    auto call = [](void *items, size_t, void *context) { return (*static_cast<Guarded *>(context))(items); };
    int result = headrace_send_in_place(flushed(), detail::text(output), detail::number<T>(), count, call,
                                        &guarded, detail::text(metadata.text()));
    if (thrown) std::rethrow_exception(thrown);
    return detail::check(result);
  }
  bool pending() { return detail::check(headrace_pending(node_)); }
  bool stopping() { return detail::check(headrace_stopping(node_)); }
  bool wanted(const std::string &output) {
    return detail::check(headrace_wanted(flushed(), detail::text(output)));
  }
  void request(const std::string &input, int64_t count = 1) {
    detail::check(headrace_request(node_, detail::text(input), count));
  }

  Payload query(const std::string &name, const Value &value = {}, Timeout timeout = {}) {
    return Payload(
        detail::check(headrace_query(flushed(), detail::text(name), value.get(), milliseconds(timeout))));
  }
  void reply(const Event &query, const Value &value) {
    detail::check(headrace_reply(node_, query.token.c_str(), value.get()));
  }
  void fail(const Event &query, const std::string &message) {
    detail::check(headrace_fail(node_, query.token.c_str(), detail::text(message)));
  }

  void log(const std::string &level, const std::string &text, const Json &fields = {}) {
    detail::check(headrace_log(node_, detail::text(level), detail::text(text), detail::text(fields.text())));
  }

  // Begins a span under the innermost open one, or the handler's. Sends continue it until it ends.
  Span span(const std::string &name) { return Span(node_, detail::text(name)); }

  std::optional<std::string> state_get(const std::string &key) {
    headrace_payload *bytes;
    if (!detail::check(headrace_state_get(node_, detail::text(key), &bytes))) return {};
    Payload owner(bytes);
    const uint8_t *data = headrace_payload_data(owner.get());
    return std::string(data, data + headrace_payload_size(owner.get()));
  }
  void state_set(const std::string &key, std::string_view bytes) {
    detail::check(headrace_state_set(node_, detail::text(key), bytes.data(), bytes.size()));
  }
  bool state_delete(const std::string &key) {
    return detail::check(headrace_state_delete(node_, detail::text(key)));
  }
  std::vector<std::string> state_keys() { return take_keys(headrace_state_keys(node_)); }

  std::optional<Entry> store_get(const std::string &key) {
    headrace_payload *payload;
    int64_t revision;
    if (!detail::check(headrace_store_get(node_, detail::text(key), &payload, &revision))) return {};
    return Entry{Payload(payload), revision};
  }
  // These two give the new revision, or nothing if the key is not at `if_revision`; 0 stands for absent.
  Revision store_set(const std::string &key, const Value &value, Revision if_revision = {}) {
    int64_t revision;
    int written = headrace_store_set(node_, detail::text(key), value.get(),
                                     if_revision.value_or(HEADRACE_ANY_REVISION), &revision);
    return detail::check(written) ? Revision(revision) : std::nullopt;
  }
  Revision store_delete(const std::string &key, Revision if_revision = {}) {
    int64_t revision;
    int written = headrace_store_delete(node_, detail::text(key), if_revision.value_or(HEADRACE_ANY_REVISION),
                                        &revision);
    return detail::check(written) ? Revision(revision) : std::nullopt;
  }
  std::vector<std::string> store_keys(const std::string &prefix = "") {
    return take_keys(headrace_store_keys(node_, detail::text(prefix)));
  }
  void store_watch(const std::string &id, const std::string &key, bool is_prefix = false) {
    detail::check(headrace_store_watch(node_, detail::text(id), detail::text(key), is_prefix));
  }

  // Finishes the current event, and waits until all that was sent has been handled.
  void close() {
    closed_ = true;
    detail::check(headrace_close(flushed()));
  }

private:
  // std::cout may have a buffer apart from that of stdout.
  headrace_node *flushed() const {
    std::cout.flush();
    return node_;
  }

  // A deadline that has passed must not mean for ever.
  static int64_t milliseconds(Timeout timeout) {
    return timeout ? std::max<int64_t>(timeout->count(), 0) : HEADRACE_FOREVER;
  }

  static std::vector<std::string> take_keys(char **list) {
    std::unique_ptr<char *, detail::Free> owner(detail::check(list));
    std::vector<std::string> keys;
    for (; *list; list++) keys.emplace_back(*list);
    return keys;
  }

  headrace_node *node_;
  std::atomic<bool> closed_{false};
};

} // namespace headrace

#endif
