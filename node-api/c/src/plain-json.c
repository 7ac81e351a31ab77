// Tells whether metadata is certain to pass the gateway's check unchanged.
#include "base.h"

// Less than the gateway's limit.
#define MAX_PLAIN_DEPTH 32

// Each of these returns where the text goes on, or NULL if it is not plain JSON.
static const char *after_value(const char *at, int depth);

static const char *after_blanks(const char *at) { return at ? at + strspn(at, " ") : NULL; }

static const char *after_digits(const char *at) {
  size_t count = strspn(at, "0123456789");
  return count > 0 ? at + count : NULL;
}

static const char *after_number(const char *at) {
  if (*at == '-') at++;
  at = *at == '0' ? at + 1 : after_digits(at);
  if (at && *at == '.') at = after_digits(at + 1);
  if (at && (*at == 'e' || *at == 'E')) at = after_digits(at + (at[1] == '+' || at[1] == '-' ? 2 : 1));
  return at;
}

// A dollar sign may begin a tag, and an escape by number may hide one.
static const char *after_string(const char *at) {
  if (*at != '"') return NULL;
  for (at++; *at != '"'; at++) {
    if (*at < ' ' || *at > '~' || *at == '$') return NULL;
    if (*at == '\\' && (!*++at || !strchr("\"\\/bfnrt", *at))) return NULL;
  }
  return at + 1;
}

static const char *after_items(const char *at, char closer, int depth) {
  at = after_blanks(at + 1);
  if (*at == closer) return at + 1;
  for (;; at = after_blanks(at + 1)) {
    if (closer == '}') {
      at = after_blanks(after_string(at));
      if (!at || *at != ':') return NULL;
      at = after_blanks(at + 1);
    }
    at = after_blanks(after_value(at, depth + 1));
    if (!at || *at != ',') return at && *at == closer ? at + 1 : NULL;
  }
}

static const char *after_value(const char *at, int depth) {
  static const char *const words[] = {"true", "false", "null"};
  if (depth > MAX_PLAIN_DEPTH) return NULL;
  if (*at == '{' || *at == '[') return after_items(at, *at == '{' ? '}' : ']', depth);
  for (size_t index = 0; index < COUNT(words); index++)
    if (!strncmp(at, words[index], strlen(words[index]))) return at + strlen(words[index]);
  return *at == '"' ? after_string(at) : after_number(at);
}

bool headrace_is_plain_object(const char *json) {
  const char *end = *json == '{' ? after_value(json, 0) : NULL;
  return end && !*end;
}
