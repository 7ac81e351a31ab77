/* The ABI of an operator in a shared library or a WebAssembly module. There is nothing to link against. */
#ifndef HEADRACE_OPERATOR_H
#define HEADRACE_OPERATOR_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define HEADRACE_OPERATOR_ABI 1

/* Events. Later releases may add more, which an operator should ignore. */
enum {
  HEADRACE_ON_INPUT,
  HEADRACE_ON_INPUT_CLOSED,
  HEADRACE_ON_STOP,
  HEADRACE_ON_ERROR,
  HEADRACE_ON_INPUT_TIMEOUT,
  HEADRACE_ON_INPUT_RECOVERED,
  HEADRACE_ON_DEADLINE_MISSED,
  HEADRACE_ON_QUERY
};

/* What `read` can copy. Text is UTF-8, with no NUL at its end. */
enum {
  HEADRACE_PART_ID,       /* the input or queryable */
  HEADRACE_PART_BYTES,    /* the memory of one column of numbers, or the content of one string */
  HEADRACE_PART_PAYLOAD,  /* the whole Arrow IPC stream */
  HEADRACE_PART_METADATA, /* JSON */
  HEADRACE_PART_DETAIL,   /* an error's message, or the milliseconds by which a deadline was missed */
  HEADRACE_PART_PARAMS,   /* JSON */
  HEADRACE_PART_IDENTITY  /* JSON: id, dataflow, machine, replica and replicas */
};

/* What the data of a send or a reply is: any bytes, a whole Arrow IPC stream, or one string. */
enum { HEADRACE_AS_BYTES, HEADRACE_AS_ARROW, HEADRACE_AS_TEXT };

enum { HEADRACE_HOST_DEBUG, HEADRACE_HOST_INFO, HEADRACE_HOST_WARN, HEADRACE_HOST_ERROR };

/* The host's functions return 0 or a size, or one of these. A refusal fails the operator once it returns. */
enum { HEADRACE_HOST_ABSENT = -1, HEADRACE_HOST_REFUSED = -2 };

enum { HEADRACE_OPERATOR_CONTINUE, HEADRACE_OPERATOR_STOP, HEADRACE_OPERATOR_STOP_DATAFLOW };

/*
 * The host's functions, for use during a callback and on its thread. None keeps a pointer.
 * `read` and `state_get` return the size of what there is, and copy it only if it fits.
 * `reply` and `refuse` answer the current query. `fail` fails the operator once it returns.
 */
#define HEADRACE_HOST_FUNCTIONS(F)                                                                           \
  F(read, (int32_t part, void *buffer, size_t capacity))                                                     \
  F(send, (const char *output, size_t output_size, int32_t format, const void *data, size_t size,            \
           const char *metadata, size_t metadata_size))                                                      \
  F(reply, (int32_t format, const void *data, size_t size))                                                  \
  F(refuse, (const char *message, size_t size))                                                              \
  F(log, (int32_t level, const char *text, size_t size))                                                     \
  F(state_get, (const char *key, size_t key_size, void *buffer, size_t capacity))                            \
  F(state_set, (const char *key, size_t key_size, const void *data, size_t size))                            \
  F(state_delete, (const char *key, size_t key_size))                                                        \
  F(fail, (const char *message, size_t size))

typedef struct headrace_host headrace_host;

/* HEADRACE_HOST(host, log)(HEADRACE_HOST_INFO, "ready", 5) calls the host on either target. */
#ifdef __wasm__
#define HEADRACE_HOST_IMPORT(name, parameters)                                                               \
  __attribute__((import_module("headrace"), import_name(#name))) int32_t headrace_host_##name parameters;
HEADRACE_HOST_FUNCTIONS(HEADRACE_HOST_IMPORT)
#define HEADRACE_HOST(host, name) ((void)(host), headrace_host_##name)
#define HEADRACE_OPERATOR_EXPORT(name) __attribute__((export_name("headrace_operator_" #name)))
#else
#define HEADRACE_HOST_MEMBER(name, parameters) int32_t(*name) parameters;
struct headrace_host {
  HEADRACE_HOST_FUNCTIONS(HEADRACE_HOST_MEMBER)
};
#define HEADRACE_HOST(host, name) ((host)->name)
#define HEADRACE_OPERATOR_EXPORT(name) __attribute__((visibility("default")))
#endif

/* An operator defines these three. What `init` returns is the `self` of the others. */
HEADRACE_OPERATOR_EXPORT(init)
void *headrace_operator_init(const headrace_host *host);
HEADRACE_OPERATOR_EXPORT(event)
int32_t headrace_operator_event(const headrace_host *host, void *self, int32_t event);
HEADRACE_OPERATOR_EXPORT(drop)
void headrace_operator_drop(const headrace_host *host, void *self);

/* Weak, so that several files of one library may include this header. */
HEADRACE_OPERATOR_EXPORT(abi) int32_t headrace_operator_abi(void);
__attribute__((weak)) int32_t headrace_operator_abi(void) { return HEADRACE_OPERATOR_ABI; }

#ifdef __cplusplus
}
#endif

#endif
