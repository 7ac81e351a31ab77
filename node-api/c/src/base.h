// What every source needs, and includes first. They are all valid as C99 and as C++, to build with any node.
#ifndef HEADRACE_BASE_H
#define HEADRACE_BASE_H

#ifndef _DEFAULT_SOURCE
#define _DEFAULT_SOURCE 1
#endif
#ifndef _DARWIN_C_SOURCE
#define _DARWIN_C_SOURCE 1
#endif

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../include/headrace.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "Headrace needs a little-endian processor."
#endif

// clang-format off
#ifdef __cplusplus
#define ZEROED {}
#else
#define ZEROED {0}
#endif
// clang-format on

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define MAX_BODY ((size_t)512 << 20)

// Records this thread's failure, and returns -1.
int headrace_raise(const char *code, const char *format, ...) __attribute__((format(printf, 2, 3)));
// Zeroed memory, or NULL with the failure recorded.
void *headrace_allocate(size_t size);

// Whether it is a JSON object in printable ASCII, with no tag in it.
bool headrace_is_plain_object(const char *json);

static inline size_t padded(size_t size) { return (size + 7) & ~(size_t)7; }

#endif
