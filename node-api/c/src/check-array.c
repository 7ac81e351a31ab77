// Checks every length, offset and index of a received array, so that walking it cannot leave the payload.
#include "arrow.h"

static bool is_valid(const ArrowArray *array, int64_t index) {
  return !array->buffers[0] || bit_at(array->buffers[0], index);
}

static bool offsets_fit(const ArrowArray *array, int64_t width, int64_t size, int64_t limit) {
  if (size < (array->length + 1) * width) return false;
  int64_t last = 0;
  for (int64_t index = 0; index <= array->length; index++) {
    int64_t offset = integer_at(array->buffers[1], index, width);
    if (offset < last) return false;
    last = offset;
  }
  return last <= limit;
}

static bool range_fits(int64_t start, int64_t size, int64_t limit) {
  return start >= 0 && size >= 0 && size <= limit - start;
}

static bool views_fit(const ArrowArray *array, const int64_t *sizes) {
  for (int64_t index = 0; index < array->length; index++) {
    int32_t view[4]; // A size, and then either 12 bytes or a prefix, a buffer and an offset.
    memcpy(view, (const uint8_t *)array->buffers[1] + 16 * index, sizeof view);
    if (!is_valid(array, index) || (view[0] >= 0 && view[0] <= 12)) continue;
    if (view[2] < 0 || view[2] >= array->n_buffers - 3 || !range_fits(view[3], view[0], sizes[2 + view[2]]))
      return false;
  }
  return true;
}

static bool list_views_fit(const ArrowArray *array, int64_t width) {
  for (int64_t index = 0; index < array->length; index++) {
    int64_t start = integer_at(array->buffers[1], index, width),
            size = integer_at(array->buffers[2], index, width);
    if (!range_fits(start, size, array->children[0]->length)) return false;
  }
  return true;
}

static bool children_reach(const ArrowArray *array, int64_t length) {
  for (int64_t index = 0; index < array->n_children; index++)
    if (array->children[index]->length < length) return false;
  return true;
}

static bool union_fits(const ArrowArray *array, const ArrowSchema *schema, bool dense) {
  int32_t ids[MAX_UNION_CHILDREN];
  const ArrowArray *children[MAX_UNION_CHILDREN] = ZEROED;
  for (int index = headrace_union_ids(schema->format, ids) - 1; index >= 0; index--)
    children[ids[index]] = array->children[index];
  for (int64_t index = 0; index < array->length; index++) {
    int64_t id = integer_at(array->buffers[0], index, 1),
            at = dense ? integer_at(array->buffers[1], index, 4) : index;
    if (id < 0 || !children[id] || !range_fits(at, 1, children[id]->length)) return false;
  }
  return true;
}

static bool runs_fit(const ArrowArray *array, const ArrowSchema *schema) {
  const ArrowArray *ends = array->children[0];
  Type type;
  if (headrace_type_of(schema->children[0], &type) < 0 || ends->null_count > 0) return false;
  int64_t last = 0;
  for (int64_t index = 0; index < ends->length; index++) {
    int64_t end = integer_at(ends->buffers[1], index, type.width);
    if (end <= last) return false;
    last = end;
  }
  return last >= array->length && array->children[1]->length >= ends->length;
}

static bool indices_fit(const ArrowArray *array, const Type *type) {
  bool is_signed = type->parameters[1];
  for (int64_t index = 0; index < array->length; index++) {
    int64_t entry = integer_at(array->buffers[1], index, type->width);
    if (entry < 0 && !is_signed && type->width < 8) entry += (int64_t)1 << (8 * type->width);
    if (is_valid(array, index) && !range_fits(entry, 1, array->dictionary->length)) return false;
  }
  return true;
}

static bool fits(const ArrowArray *array, const ArrowSchema *schema, const Type *type, const int64_t *sizes) {
  int64_t length = array->length, needed = length * type->width;
  switch (type->layout) {
  case LAYOUT_NULL: return true;
  case LAYOUT_BITS: return sizes[1] >= (length + 7) / 8;
  case LAYOUT_FIXED: return sizes[1] >= needed && (!array->dictionary || indices_fit(array, type));
  case LAYOUT_BINARY: return offsets_fit(array, type->width, sizes[1], sizes[2]);
  case LAYOUT_VIEW: return sizes[1] >= needed && views_fit(array, sizes);
  case LAYOUT_LIST: return offsets_fit(array, type->width, sizes[1], array->children[0]->length);
  case LAYOUT_LIST_VIEW:
    return sizes[1] >= needed && sizes[2] >= needed && list_views_fit(array, type->width);
  case LAYOUT_FIXED_LIST: return children_reach(array, needed);
  case LAYOUT_STRUCT: return children_reach(array, length);
  case LAYOUT_SPARSE_UNION:
    return sizes[0] >= length && children_reach(array, length) && union_fits(array, schema, false);
  case LAYOUT_DENSE_UNION: return sizes[0] >= length && sizes[1] >= needed && union_fits(array, schema, true);
  default: return runs_fit(array, schema);
  }
}

static bool nulls_fit(const ArrowArray *array, const Type *type, const int64_t *sizes) {
  if (!has_validity(type->layout) || array->null_count == 0) return true;
  return sizes[0] >= (array->length + 7) / 8 &&
         headrace_count_nulls(array->buffers[0], 0, array->length) == array->null_count;
}

int headrace_check_array(const ArrowArray *array, const ArrowSchema *schema, const Type *type,
                         const int64_t *sizes) {
  if (nulls_fit(array, type, sizes) && fits(array, schema, type, sizes)) return 0;
  return headrace_raise("invalid", "Cannot read the payload: a length or an offset of \"%s\" is wrong.",
                        schema->name);
}
