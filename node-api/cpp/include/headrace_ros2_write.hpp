// A generated struct as Arrow. Include headrace_ros2.hpp.
#ifndef HEADRACE_ROS2_WRITE_HPP
#define HEADRACE_ROS2_WRITE_HPP

#include <array>
#include <cstdint>
#include <cstring>

#include "headrace_values.hpp"

namespace headrace::ros2::detail {

// Owns all that its two structures point to, but for numbers that lie together in the message.
struct Column {
  ArrowArray array{};
  ArrowSchema schema{};
  std::vector<uint8_t> data;
  std::vector<int32_t> offsets{0};
  std::vector<const void *> buffers{nullptr};
  std::vector<std::unique_ptr<Column>> children;
  std::vector<ArrowArray *> arrays;
  std::vector<ArrowSchema *> schemas;

  void add_length(size_t length) {
    if (length > static_cast<size_t>(INT32_MAX - offsets.back()))
      throw Error("invalid", "The message is too large.");
    offsets.push_back(offsets.back() + static_cast<int32_t>(length));
  }

  void seal(const char *name, const char *format, size_t length) {
    for (auto &child : children) {
      arrays.push_back(&child->array);
      schemas.push_back(&child->schema);
    }
    schema.format = format;
    schema.name = name;
    schema.flags = ARROW_FLAG_NULLABLE;
    schema.n_children = array.n_children = static_cast<int64_t>(children.size());
    schema.children = schemas.data();
    schema.release = [](ArrowSchema *self) { self->release = nullptr; };
    array.length = static_cast<int64_t>(length);
    array.n_buffers = static_cast<int64_t>(buffers.size());
    array.buffers = buffers.data();
    array.children = arrays.data();
    array.release = [](ArrowArray *self) { self->release = nullptr; };
  }
};

template <class T> constexpr bool is_number = std::is_arithmetic_v<T> && !std::is_same_v<T, bool>;

template <class T> constexpr const char *format_of() {
  if (std::is_floating_point_v<T>) return sizeof(T) == 4 ? "f" : "g";
  if (std::is_signed_v<T>) return sizeof(T) == 1 ? "c" : sizeof(T) == 2 ? "s" : sizeof(T) == 4 ? "i" : "l";
  return sizeof(T) == 1 ? "C" : sizeof(T) == 2 ? "S" : sizeof(T) == 4 ? "I" : "L";
}

template <class T, class = void> constexpr bool is_message = false;
template <class T> constexpr bool is_message<T, std::void_t<decltype(T::name_)>> = true;

template <class T> std::unique_ptr<Column> column_of(const char *name, const std::vector<const T *> &rows);

template <class List> std::unique_ptr<Column> items_of(const std::vector<const List *> &rows) {
  using Item = typename List::value_type;
  if constexpr (is_number<Item>) {
    // An image's pixels are not looked at.
    if (rows.size() == 1) {
      auto column = std::make_unique<Column>();
      column->buffers.push_back(rows[0]->data());
      column->seal("item", format_of<Item>(), rows[0]->size());
      return column;
    }
  }
  std::vector<const Item *> items;
  for (const List *row : rows) {
    if constexpr (std::is_same_v<Item, bool>) {
      // A vector of them holds bits, which have no address.
      static constexpr bool both[] = {false, true};
      for (bool item : *row) items.push_back(&both[item]);
    } else {
      for (const Item &item : *row) items.push_back(&item);
    }
  }
  return column_of<Item>("item", items);
}

template <class T> std::unique_ptr<Column> column_of(const char *name, const std::vector<const T *> &rows) {
  auto column = std::make_unique<Column>();
  std::vector<uint8_t> &data = column->data;
  const char *format = "+s";
  if constexpr (is_message<T>) {
    T::fields_([&](const char *field, auto member) {
      using Field = std::decay_t<decltype(rows[0]->*member)>;
      std::vector<const Field *> cells;
      for (const T *row : rows) cells.push_back(&(row->*member));
      column->children.push_back(column_of<Field>(field, cells));
    });
  } else if constexpr (std::is_same_v<T, bool>) {
    format = "b";
    data.resize((rows.size() + 7) / 8);
    for (size_t row = 0; row < rows.size(); row++)
      data[row / 8] |= static_cast<uint8_t>(*rows[row] << (row % 8));
    column->buffers.push_back(data.data());
  } else if constexpr (is_number<T>) {
    format = format_of<T>();
    data.resize(rows.size() * sizeof(T));
    for (size_t row = 0; row < rows.size(); row++) std::memcpy(&data[row * sizeof(T)], rows[row], sizeof(T));
    column->buffers.push_back(data.data());
  } else {
    for (const T *row : rows) column->add_length(row->size());
    column->buffers.push_back(column->offsets.data());
    if constexpr (std::is_same_v<T, std::string>) {
      format = "u";
      for (const T *row : rows) data.insert(data.end(), row->begin(), row->end());
      column->buffers.push_back(data.data());
    } else {
      format = "+l";
      column->children.push_back(items_of(rows));
    }
  }
  column->seal(name, format, rows.size());
  return column;
}

} // namespace headrace::ros2::detail

#endif
