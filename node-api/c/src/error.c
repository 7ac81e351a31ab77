// Each thread's last failure.
#include "base.h"

#include <stdarg.h>

static __thread char last_code[32];
static __thread char last_message[2048];

const char *headrace_error(void) { return last_message; }
const char *headrace_error_code(void) { return last_code; }

int headrace_raise(const char *code, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(last_message, sizeof last_message, format, arguments);
  va_end(arguments);
  snprintf(last_code, sizeof last_code, "%s", code);
  return -1;
}

void *headrace_allocate(size_t size) {
  void *memory = calloc(1, size ? size : 1);
  if (!memory) headrace_raise("failed", "There is no memory for %zu bytes.", size);
  return memory;
}
