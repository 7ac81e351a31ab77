// Errors, values and JSON for a Headrace node in C++. Include headrace.hpp.
#ifndef HEADRACE_VALUES_HPP
#define HEADRACE_VALUES_HPP

#include <cstdlib>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "headrace.h"

namespace headrace {

class Error : public std::runtime_error {
public:
  Error(std::string code, const std::string &message) : std::runtime_error(message), code_(std::move(code)) {}
  // One of the gateway's codes, or "lost" once the daemon has gone.
  const std::string &code() const noexcept { return code_; }

private:
  std::string code_;
};

namespace detail {

[[noreturn]] inline void raise() { throw Error(headrace_error_code(), headrace_error()); }

inline bool check(int result) {
  if (result < 0) raise();
  return result > 0;
}

template <class T> T *check(T *result) {
  if (!result) raise();
  return result;
}

struct Free {
  void operator()(void *memory) const noexcept { std::free(memory); }
};

// C would take a NUL for the end of the text.
inline const char *text(const std::string &value) {
  if (value.find('\0') != std::string::npos) throw Error("invalid", "A name or a text cannot hold a NUL.");
  return value.c_str();
}

template <class T> constexpr headrace_number number() {
  static_assert(std::is_arithmetic_v<T> && !std::is_same_v<T, bool> && sizeof(T) <= 8,
                "This is not a number type.");
  static_assert(!std::is_same_v<T, char>, "The sign of char varies. Use uint8_t, int8_t or a string.");
  if (std::is_floating_point_v<T>) return sizeof(T) == 4 ? HEADRACE_FLOAT32 : HEADRACE_FLOAT64;
  int first = sizeof(T) == 1   ? HEADRACE_INT8
              : sizeof(T) == 2 ? HEADRACE_INT16
              : sizeof(T) == 4 ? HEADRACE_INT32
                               : HEADRACE_INT64;
  return static_cast<headrace_number>(first + std::is_unsigned_v<T>);
}

} // namespace detail

// Owns the two structures of the C Data Interface, for an Arrow library to fill or to take over.
class Arrow {
public:
  ArrowArray array{};
  ArrowSchema schema{};

  Arrow() = default;
  Arrow(Arrow &&other) noexcept
      : array(std::exchange(other.array, {})), schema(std::exchange(other.schema, {})) {}
  Arrow &operator=(Arrow other) noexcept {
    std::swap(array, other.array);
    std::swap(schema, other.schema);
    return *this;
  }
  ~Arrow() {
    if (array.release) array.release(&array);
    if (schema.release) schema.release(&schema);
  }
};

template <class T> class Numbers;
template <class T> class Tensor;

// Received bytes. Copies share them.
class Payload {
public:
  Payload() = default;
  // Takes over a reference.
  explicit Payload(headrace_payload *payload) noexcept : payload_(payload) {}
  Payload(const Payload &other) noexcept : payload_(headrace_payload_retain(other.payload_)) {}
  Payload &operator=(Payload other) noexcept {
    std::swap(payload_, other.payload_);
    return *this;
  }
  ~Payload() { headrace_payload_release(payload_); }

  explicit operator bool() const noexcept { return payload_ != nullptr; }
  headrace_payload *get() const noexcept { return payload_; }

  template <class T> Numbers<T> numbers() const;
  // The whole value, or a field of an object. A typed array has one dimension.
  template <class T> Tensor<T> tensor() const { return read_tensor<T>(nullptr); }
  template <class T> Tensor<T> tensor(const std::string &field) const {
    return read_tensor<T>(detail::text(field));
  }
  // An array of uint8, or one string or binary value.
  Numbers<uint8_t> bytes() const;
  std::string string() const;

  Arrow arrow() const {
    Arrow result;
    detail::check(headrace_read_arrow(payload_, &result.array, &result.schema));
    return result;
  }

  std::vector<Arrow> batches() const {
    std::vector<Arrow> result;
    for (Arrow batch;
         detail::check(headrace_read_batch(payload_, result.size(), &batch.array, &batch.schema));)
      result.push_back(std::exchange(batch, {}));
    return result;
  }

private:
  template <class T> Tensor<T> read_tensor(const char *field) const;

  headrace_payload *payload_ = nullptr;
};

// A view on a payload, which it keeps alive.
template <class T> class Numbers {
public:
  const T *data() const noexcept { return data_; }
  size_t size() const noexcept { return size_; }
  bool empty() const noexcept { return size_ == 0; }
  const T *begin() const noexcept { return data_; }
  const T *end() const noexcept { return data_ + size_; }
  const T &operator[](size_t index) const noexcept { return data_[index]; }

private:
  friend class Payload;
  Numbers(const Payload &payload, const void *data, size_t size)
      : payload_(payload), data_(static_cast<const T *>(data)), size_(size) {}

  Payload payload_;
  const T *data_;
  size_t size_;
};

// Numbers in row-major order, with the size of each dimension.
template <class T> class Tensor : public Numbers<T> {
public:
  const std::vector<size_t> &shape() const noexcept { return shape_; }

private:
  friend class Payload;
  Tensor(const Numbers<T> &numbers, std::vector<size_t> shape)
      : Numbers<T>(numbers), shape_(std::move(shape)) {}

  std::vector<size_t> shape_;
};

template <class T> Tensor<T> Payload::read_tensor(const char *field) const {
  headrace_tensor tensor;
  detail::check(headrace_read_tensor(payload_, field, detail::number<T>(), &tensor));
  return {Numbers<T>(*this, tensor.data, tensor.count), {tensor.shape, tensor.shape + tensor.rank}};
}

template <class T> Numbers<T> Payload::numbers() const {
  const void *data;
  size_t count;
  detail::check(headrace_read_numbers(payload_, detail::number<T>(), &data, &count));
  return {*this, data, count};
}

inline Numbers<uint8_t> Payload::bytes() const {
  const uint8_t *data;
  size_t size;
  detail::check(headrace_read_bytes(payload_, &data, &size));
  return {*this, data, size};
}

inline std::string Payload::string() const {
  Numbers<uint8_t> all = bytes();
  return {all.begin(), all.end()};
}

// What can be sent. Like a string_view it only points at its data, so use it as an argument.
class Value {
public:
  Value() : value_(headrace_nothing()) {}
  Value(const headrace_value &value) : value_(value) {}
  Value(std::string_view text) : value_(headrace_string(text.data(), text.size())) {}
  Value(const std::string &text) : Value(std::string_view(text)) {}
  Value(const char *text) : Value(std::string_view(text)) {}
  Value(const Payload &payload) : value_(headrace_forward(payload.get())) {}
  Value(const Arrow &arrow) : value_(headrace_array(&arrow.array, &arrow.schema)) {}
  template <class T>
  Value(const T *data, size_t count) : value_(headrace_numbers(detail::number<T>(), data, count)) {}
  // A vector, an array or a span of numbers.
  template <class Range, class = decltype(std::declval<const Range &>().data())>
  Value(const Range &range) : Value(range.data(), range.size()) {}
  template <class T> Value(const Tensor<T> &received) : Value(tensor(received, received.shape())) {}

  // A range of numbers in row-major order, with the size of each dimension.
  template <class Range> static Value tensor(const Range &range, const std::vector<size_t> &shape) {
    size_t count = 1;
    for (size_t size : shape) count *= size;
    if (count != range.size())
      throw Error("invalid", "A tensor's shape does not fit its number of elements.");
    using Element = std::decay_t<decltype(*range.data())>;
    return headrace_shaped(detail::number<Element>(), range.data(), shape.data(), shape.size());
  }
  static Value table(const Arrow &arrow) { return headrace_table(&arrow.array, &arrow.schema); }
  headrace_value get() const noexcept { return value_; }

private:
  headrace_value value_;
};

// The text of a JSON object. A getter gives nothing if the key is absent, and throws if it has another type.
class Json {
public:
  Json() = default;
  Json(std::string text) : text_(std::move(text)) {}
  Json(const char *text) : text_(text) {}

  const std::string &text() const noexcept { return text_; }
  std::optional<int64_t> integer(const std::string &key) const { return get(headrace_json_integer, key); }
  std::optional<double> number(const std::string &key) const { return get(headrace_json_number, key); }
  std::optional<bool> boolean(const std::string &key) const { return get(headrace_json_boolean, key); }

  std::optional<std::string> string(const std::string &key) const {
    char *value;
    size_t size;
    if (!detail::check(headrace_json_string(text_.c_str(), detail::text(key), &value, &size))) return {};
    return std::string(std::unique_ptr<char, detail::Free>(value).get(), size);
  }

  std::optional<Json> raw(const std::string &key) const {
    const char *start;
    size_t size;
    if (!detail::check(headrace_json_raw(text_.c_str(), detail::text(key), &start, &size))) return {};
    return Json(std::string(start, size));
  }

private:
  template <class T>
  std::optional<T> get(int (*read)(const char *, const char *, T *), const std::string &key) const {
    T value{};
    if (!detail::check(read(text_.c_str(), detail::text(key), &value))) return {};
    return value;
  }

  std::string text_ = "{}";
};

} // namespace headrace

#endif
