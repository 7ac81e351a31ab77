// Reads and writes frames on a Unix socket.
#include "frames.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

#define MAX_CALL_HEAD ((size_t)1 << 20)
// It lets a burst of messages wait in the kernel.
#define SEND_BUFFER (4 << 20)

// macOS has another way to do what this flag does; see new_socket.
#ifndef SOCK_CLOEXEC
#define SOCK_CLOEXEC 0
#endif

int headrace_lost(void) { return headrace_raise("lost", "The connection to the daemon has closed."); }

static struct iovec part_of(const void *data, size_t size) {
  struct iovec part = {(void *)data, size};
  return part;
}

static int write_all(int socket, struct iovec *parts, size_t count) {
  while (count > 0) {
    struct msghdr message = ZEROED;
    message.msg_iov = parts;
    message.msg_iovlen = count;
    ssize_t sent = sendmsg(socket, &message, MSG_NOSIGNAL);
    if (sent < 0 && errno == EINTR) continue;
    if (sent < 0) return headrace_lost();
    size_t done = (size_t)sent;
    for (; count > 0 && done >= parts->iov_len; parts++, count--) done -= parts->iov_len;
    if (count > 0) *parts = part_of((char *)parts->iov_base + done, parts->iov_len - done);
  }
  return 0;
}

static int read_all(int socket, void *into, size_t size) {
  for (size_t done = 0; done < size;) {
    ssize_t got = read(socket, (char *)into + done, size - done);
    if (got > 0) done += (size_t)got;
    else if (got == 0 || errno != EINTR) return headrace_lost();
  }
  return 0;
}

static int new_socket(void) {
  int made = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
#ifdef SO_NOSIGPIPE
  int on = 1;
  if (made >= 0) setsockopt(made, SOL_SOCKET, SO_NOSIGPIPE, &on, sizeof on);
  if (made >= 0) fcntl(made, F_SETFD, FD_CLOEXEC);
#endif
  int size = SEND_BUFFER;
  if (made >= 0) setsockopt(made, SOL_SOCKET, SO_SNDBUF, &size, sizeof size);
  return made;
}

static bool address_of(const char *path, struct sockaddr_un *address) {
  memset(address, 0, sizeof *address);
  if (strlen(path) >= sizeof address->sun_path) return false;
  address->sun_family = AF_UNIX;
  memcpy(address->sun_path, path, strlen(path));
  return true;
}

static int link_socket(const char *path, bool listens) {
  struct sockaddr_un address;
  const struct sockaddr *named = (const struct sockaddr *)&address;
  int made = address_of(path, &address) ? new_socket() : -1;
  if (made < 0) return -1;
  if (fcntl(made, F_SETFL, O_NONBLOCK) == 0 &&
      (listens ? bind(made, named, sizeof address) == 0 && listen(made, SOMAXCONN) == 0
               : connect(made, named, sizeof address) == 0))
    return made;
  close(made);
  return -1;
}

int headrace_socket_connect(const char *path) { return link_socket(path, false); }
int headrace_socket_listen(const char *path) { return link_socket(path, true); }

int headrace_socket_open(const char *path) {
  struct sockaddr_un address;
  if (!address_of(path, &address))
    return headrace_raise("invalid", "The path %s is too long for a socket.", path);
  for (;;) {
    int made = new_socket();
    if (made < 0) return headrace_raise("failed", "Cannot open a socket: %s.", strerror(errno));
    struct iovec greeting = part_of("HEADRACE", 8);
    if (connect(made, (struct sockaddr *)&address, sizeof address) == 0 && write_all(made, &greeting, 1) == 0)
      return made;
    int cause = errno;
    close(made);
    if (cause != EINTR)
      return headrace_raise("lost", "Cannot reach the daemon at %s: %s.", path, strerror(cause));
  }
}

int headrace_frame_write(int socket, const char *const *fields, size_t count, const Body *body) {
  static const char zeros[8] = ZEROED;
  struct iovec parts[MAX_CALL_FIELDS + 3];
  size_t head_size = 0, body_size = body ? body->size : 0;
  for (size_t index = 0; index < count; index++) {
    const char *field = fields[index] ? fields[index] : "";
    parts[index + 1] = part_of(field, strlen(field) + 1);
    head_size += parts[index + 1].iov_len;
  }
  if (head_size > MAX_CALL_HEAD)
    return headrace_raise("invalid", "The text of a \"%s\" call is over the limit of 1 MiB.", fields[0]);
  if (body_size > MAX_BODY)
    return headrace_raise("invalid", "The value of a \"%s\" call is over the limit of 512 MiB.", fields[0]);
  uint32_t sizes[] = {(uint32_t)head_size, (uint32_t)body_size};
  parts[0] = part_of(sizes, sizeof sizes);
  parts[count + 1] = part_of(zeros, padded(head_size) - head_size);
  parts[count + 2] = part_of(body ? body->data : NULL, body_size);
  return write_all(socket, parts, count + 3);
}

static int malformed(void) { return headrace_raise("failed", "The daemon's answer is not a frame."); }

static int split_head(const char *head, size_t size, Frame *frame) {
  if (size == 0 || head[size - 1] != '\0') return malformed();
  size_t count = 0;
  for (size_t at = 0; at < size; at += strlen(head + at) + 1) count++;
  frame->fields = (char **)headrace_allocate((count + 1) * sizeof(char *) + size);
  if (!frame->fields) return -1;
  char *text = (char *)memcpy(frame->fields + count + 1, head, size);
  for (; frame->count < count; text += strlen(text) + 1) frame->fields[frame->count++] = text;
  return 0;
}

static int read_body(int socket, size_t size, Frame *frame) {
  if (size == 0) return 0;
  frame->body = headrace_payload_new(size);
  return frame->body ? read_all(socket, frame->body->data, size) : -1;
}

int headrace_frame_read(int socket, Frame *frame) {
  memset(frame, 0, sizeof *frame);
  uint32_t sizes[2];
  if (read_all(socket, sizes, sizeof sizes) < 0) return -1;
  if (sizes[0] == 0 || sizes[0] > MAX_BODY || sizes[1] > MAX_BODY) return malformed();
  char *head = (char *)headrace_allocate(padded(sizes[0]));
  bool failed = !head || read_all(socket, head, padded(sizes[0])) < 0 ||
                split_head(head, sizes[0], frame) < 0 || read_body(socket, sizes[1], frame) < 0;
  free(head);
  if (failed) headrace_frame_free(frame);
  return failed ? -1 : 0;
}

int headrace_frame_copy(const char *head, size_t head_size, const void *body, size_t size, Frame *frame) {
  memset(frame, 0, sizeof *frame);
  if (split_head(head, head_size, frame) < 0 || (size > 0 && !(frame->body = headrace_payload_new(size)))) {
    headrace_frame_free(frame);
    return -1;
  }
  if (size > 0) memcpy(frame->body->data, body, size);
  return 0;
}

int headrace_frame_of(const char *const *fields, size_t count, Frame *frame) {
  size_t size = 0;
  memset(frame, 0, sizeof *frame);
  for (size_t index = 0; index < count; index++) size += strlen(fields[index]) + 1;
  if (!(frame->fields = (char **)headrace_allocate((count + 1) * sizeof(char *) + size))) return -1;
  for (char *text = (char *)(frame->fields + count + 1); frame->count < count; text += strlen(text) + 1) {
    const char *field = fields[frame->count];
    frame->fields[frame->count++] = (char *)memcpy(text, field, strlen(field) + 1);
  }
  return 0;
}

void headrace_frame_free(Frame *frame) {
  free(frame->fields);
  headrace_payload_release(frame->body);
  memset(frame, 0, sizeof *frame);
}

char *headrace_frame_text(const Frame *frame) {
  char *text = (char *)headrace_allocate(headrace_payload_size(frame->body) + 1);
  if (text && frame->body) memcpy(text, frame->body->data, frame->body->size);
  return text;
}
