// Arrow as a generated struct, whichever language wrote it. Include headrace_ros2.hpp.
#ifndef HEADRACE_ROS2_READ_HPP
#define HEADRACE_ROS2_READ_HPP

#include <cmath>
#include <limits>

#include "headrace_ros2_write.hpp"

namespace headrace::ros2::detail {

[[noreturn]] inline void misfit(const std::string &path, const std::string &wanted) {
  throw Error("invalid", path + " must be " + wanted + ".");
}

// The C library has checked that its buffers and offsets are sound.
struct View {
  const ArrowArray &array;
  const ArrowSchema &schema;

  bool is(std::string_view format) const { return !schema.dictionary && format == schema.format; }
  View child(int64_t index) const { return {*array.children[index], *schema.children[index]}; }
  template <class T> const T *buffer(int index) const { return static_cast<const T *>(array.buffers[index]); }
  template <class T> T at(int index, int64_t row) const {
    T value;
    std::memcpy(&value, buffer<uint8_t>(index) + sizeof(T) * static_cast<size_t>(array.offset + row),
                sizeof(T));
    return value;
  }
  bool bit(int index, int64_t row) const {
    return buffer<uint8_t>(index)[(array.offset + row) / 8] >> ((array.offset + row) % 8) & 1;
  }
  bool is_null(int64_t row) const {
    return is("n") || (array.null_count != 0 && array.buffers[0] && !bit(0, row));
  }
};

// JavaScript has only doubles, so any number will do that fits. A float is rounded.
template <class T, class From> T fitted(From given, const std::string &path) {
  using Limits = std::numeric_limits<T>;
  bool fits;
  if constexpr (std::is_floating_point_v<T>) {
    fits =
        !std::isfinite(static_cast<double>(given)) || std::abs(static_cast<double>(given)) <= Limits::max();
  } else if constexpr (std::is_floating_point_v<From>) {
    fits = given == std::trunc(given) && given >= static_cast<double>(Limits::min()) &&
           given < std::ldexp(1.0, Limits::digits);
  } else {
    fits = static_cast<From>(static_cast<T>(given)) == given && (static_cast<T>(given) > 0) == (given > 0);
  }
  if (!fits) misfit(path, "a number that fits its type, and not " + std::to_string(given));
  return static_cast<T>(given);
}

template <class T, class From, class... Others> T number_in(View view, int64_t row, const std::string &path) {
  if (view.is(format_of<From>())) return fitted<T>(view.at<From>(1, row), path);
  if constexpr (sizeof...(Others) > 0) return number_in<T, Others...>(view, row, path);
  else misfit(path, "a number");
}

template <class T> void resize(std::vector<T> &list, size_t length, const std::string &) {
  list.assign(length, T{});
}
template <class T, size_t Length>
void resize(std::array<T, Length> &, size_t length, const std::string &path) {
  if (length != Length) misfit(path, "a list of " + std::to_string(Length));
}

template <class T> void read_into(T &value, View view, int64_t row, const std::string &path);

template <class List> void read_list(List &list, View view, int64_t row, const std::string &path) {
  using Item = typename List::value_type;
  const bool bytes = std::is_same_v<Item, uint8_t> && view.is("z");
  if (!bytes && !view.is("+l")) misfit(path, "a list");
  const int64_t start = view.at<int32_t>(1, row);
  const size_t length = static_cast<size_t>(view.at<int32_t>(1, row + 1) - start);
  resize(list, length, path);
  if (length == 0) return;
  if constexpr (is_number<Item>) {
    if (bytes || (view.child(0).is(format_of<Item>()) && view.child(0).array.null_count == 0)) {
      const Item *first =
          bytes ? view.buffer<Item>(2) : view.child(0).buffer<Item>(1) + view.child(0).array.offset;
      std::memcpy(list.data(), first + start, length * sizeof(Item));
      return;
    }
  }
  const std::string inner = path + "[]";
  for (size_t index = 0; index < length; index++) {
    const int64_t at = start + static_cast<int64_t>(index);
    if (view.child(0).is_null(at)) misfit(path, "free of nulls");
    Item item{};
    read_into(item, view.child(0), at, inner);
    list[index] = std::move(item);
  }
}

template <class T> void read_into(T &value, View view, int64_t row, const std::string &path) {
  if constexpr (is_message<T>) {
    if (!view.is("+s")) misfit(path, "a struct");
    for (int64_t index = 0; index < view.schema.n_children; index++) {
      const View cell = view.child(index);
      const std::string name = cell.schema.name;
      bool known = false;
      T::fields_([&](const char *field, auto member) {
        if (name != field) return;
        known = true;
        const int64_t at = view.array.offset + row;
        if (!cell.is_null(at)) read_into(value.*member, cell, at, path + "." + name);
      });
      if (!known) throw Error("invalid", path + " has no field \"" + name + "\".");
    }
  } else if constexpr (std::is_same_v<T, bool>) {
    if (!view.is("b")) misfit(path, "a boolean");
    value = view.bit(1, row);
  } else if constexpr (is_number<T>) {
    value = number_in<T, T, double, int64_t, float, int32_t, int16_t, int8_t, uint64_t, uint32_t, uint16_t,
                      uint8_t>(view, row, path);
  } else if constexpr (std::is_same_v<T, std::string>) {
    if (!view.is("u")) misfit(path, "a string");
    value.assign(view.buffer<char>(2) + view.at<int32_t>(1, row),
                 view.buffer<char>(2) + view.at<int32_t>(1, row + 1));
  } else {
    read_list(value, view, row, path);
  }
}

} // namespace headrace::ros2::detail

#endif
