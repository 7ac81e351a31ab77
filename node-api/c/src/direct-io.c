// The direct link's sockets, on which any number of frames may come in one read, and its journal.
#include "direct-state.h"

#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <sys/socket.h>

#define READ_BYTES ((size_t)64 << 10)
// The proxy is woken once this many bytes of messages are unreported.
#define MAX_UNREPORTED_BYTES ((size_t)128 << 10)

static int reserve_bytes(Bytes *bytes, size_t more) {
  if (bytes->data && bytes->size + more <= bytes->capacity) return 0;
  size_t capacity = 2 * (bytes->size + more) + 64;
  char *data = (char *)realloc(bytes->data, capacity);
  if (!data) return headrace_raise("failed", "There is no memory for %zu bytes.", capacity);
  bytes->data = data;
  bytes->capacity = capacity;
  return 0;
}

int headrace_bytes_add(Bytes *bytes, const void *data, size_t size) {
  if (size == 0) return 0;
  if (reserve_bytes(bytes, size) < 0) return -1;
  memcpy(bytes->data + bytes->size, data, size);
  bytes->size += size;
  return 0;
}

int headrace_bytes_format(Bytes *bytes, const char *format, ...) {
  for (bytes->size = 0;;) {
    va_list values;
    va_start(values, format);
    size_t size = (size_t)vsnprintf(bytes->data, bytes->capacity, format, values);
    va_end(values);
    if (size < bytes->capacity) {
      bytes->size = size;
      return 0;
    }
    if (reserve_bytes(bytes, size + 1) < 0) return -1;
  }
}

int headrace_frames_push(Frames *frames, Frame *frame) {
  if (frames->end == frames->capacity) {
    size_t count = frames->end - frames->first, capacity = 2 * count + 8;
    Frame *items = (Frame *)headrace_allocate(capacity * sizeof *items);
    if (!items) {
      headrace_frame_free(frame);
      return -1;
    }
    if (count > 0) memcpy(items, frames->items + frames->first, count * sizeof *items);
    free(frames->items);
    Frames moved = {items, 0, count, capacity};
    *frames = moved;
  }
  frames->items[frames->end++] = *frame;
  memset(frame, 0, sizeof *frame);
  return 0;
}

void headrace_frames_clear(Frames *frames) {
  while (frames->first < frames->end) headrace_frame_free(&frames->items[frames->first++]);
  free(frames->items);
  memset(frames, 0, sizeof *frames);
}

static int split_frames(Bytes *unread, Frames *frames) {
  size_t at = 0;
  for (uint32_t sizes[2]; unread->size - at >= sizeof sizes;) {
    memcpy(sizes, unread->data + at, sizeof sizes);
    const char *head = unread->data + at + sizeof sizes;
    size_t whole = sizeof sizes + padded(sizes[0]) + sizes[1];
    if (whole > unread->size - at) break;
    Frame frame;
    if (headrace_frame_copy(head, sizes[0], head + padded(sizes[0]), sizes[1], &frame) < 0 ||
        headrace_frames_push(frames, &frame) < 0)
      return -1;
    at += whole;
  }
  unread->size -= at;
  if (at > 0) memmove(unread->data, unread->data + at, unread->size);
  return 0;
}

int headrace_source_read(Source *source, Frames *frames) {
  Bytes *unread = &source->unread;
  for (;;) {
    if (reserve_bytes(unread, READ_BYTES) < 0) return -1;
    ssize_t got = recv(source->socket, unread->data + unread->size, READ_BYTES, MSG_DONTWAIT);
    if (got < 0 && errno == EINTR) continue;
    if (got <= 0) return got == 0 || errno != EAGAIN;
    unread->size += (size_t)got;
    if (split_frames(unread, frames) < 0) return -1;
    if ((size_t)got < READ_BYTES) return 0;
  }
}

int64_t headrace_write_some(int socket, const void *data, size_t size) {
  ssize_t sent = send(socket, data, size, MSG_DONTWAIT | MSG_NOSIGNAL);
  return sent < 0 && (errno == EAGAIN || errno == EINTR) ? 0 : sent;
}

int headrace_put_frame(Bytes *bytes, const char *const *fields, size_t count, const void *body, size_t size) {
  static const char zeros[8] = ZEROED;
  size_t head_size = 0;
  for (size_t index = 0; index < count; index++) head_size += strlen(fields[index]) + 1;
  uint32_t sizes[] = {(uint32_t)head_size, (uint32_t)size};
  if (reserve_bytes(bytes, sizeof sizes + padded(head_size) + size) < 0) return -1;
  headrace_bytes_add(bytes, sizes, sizeof sizes);
  for (size_t index = 0; index < count; index++)
    headrace_bytes_add(bytes, fields[index], strlen(fields[index]) + 1);
  headrace_bytes_add(bytes, zeros, padded(head_size) - head_size);
  return headrace_bytes_add(bytes, body, size);
}

// If the socket is full, the proxy has been woken already.
static void wake_proxy(Direct *direct) {
  static const char wake[16] = {5, 0, 0, 0, 0, 0, 0, 0, 'w', 'a', 'k', 'e'};
  direct->unreported = 0;
  direct->unreported_bytes = 0;
  headrace_write_some(direct->feed.socket, wake, sizeof wake);
}

int headrace_journal_flush(Direct *direct) {
  size_t size = direct->records.size;
  direct->records.size = 0;
  for (size_t done = 0; done < size;) {
    int64_t sent = headrace_write_some(direct->journal.socket, direct->records.data + done, size - done);
    if (sent < 0) return headrace_lost();
    done += (size_t)sent;
    if (done == size) break;
    struct pollfd room = {direct->journal.socket, POLLOUT, 0};
    wake_proxy(direct);
    poll(&room, 1, -1);
  }
  return 0;
}

void headrace_journal_count(Direct *direct, size_t size, int64_t every) {
  // A large message is in a segment, and takes no room in the journal.
  if (size >= 64 << 10) size = size / 100 > 16 << 10 ? size / 100 : 16 << 10;
  direct->unreported_bytes += size;
  if (++direct->unreported >= every || direct->unreported_bytes >= MAX_UNREPORTED_BYTES) wake_proxy(direct);
}
