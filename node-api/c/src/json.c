// Reads the top-level values of a JSON object. The values that it passes over are not checked.
#include "base.h"

#include <errno.h>
#include <langinfo.h>

typedef struct {
  const char *start;
  size_t size;
} Text;

static const char *skip_space(const char *at) { return at + strspn(at, " \t\r\n"); }

// These two return NULL if the text ends first.
static const char *skip_string(const char *at) {
  for (at++; *at != '"'; at++) {
    if (*at == '\\') at++;
    if (!*at) return NULL;
  }
  return at + 1;
}

static const char *skip_value(const char *at) {
  if (*at != '"' && *at != '{' && *at != '[') return at + strcspn(at, ",]} \t\r\n");
  size_t depth = 0;
  do {
    if (!*at) return NULL;
    if (*at == '{' || *at == '[') depth++;
    if (*at == '}' || *at == ']') depth--;
    at = *at == '"' ? skip_string(at) : at + 1;
  } while (at && depth > 0);
  return at;
}

// The UTF-16 unit of a `\uXXXX`, or -1.
static long unit_at(const char *at) {
  char digits[5] = ZEROED;
  if (at[0] != '\\' || at[1] != 'u') return -1;
  for (int index = 0; index < 4; index++) {
    if (!at[index + 2] || !strchr("0123456789abcdefABCDEF", at[index + 2])) return -1;
    digits[index] = at[index + 2];
  }
  return strtol(digits, NULL, 16);
}

// Reads one byte or escape of a string as UTF-8, and returns its size, or 0 if it is not valid.
static size_t decode(const char **at, char *into) {
  static const char letters[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
  static const unsigned char leads[] = {0, 0, 0xc0, 0xe0, 0xf0};
  const char *letter = **at == '\\' ? strchr(letters, (*at)[1]) : NULL;
  if (**at != '\\' || letter) {
    *into = letter ? meanings[letter - letters] : **at;
    *at += letter ? 2 : 1;
    return 1;
  }
  long point = unit_at(*at);
  if (point < 0) return 0;
  *at += 6;
  if (point >= 0xd800 && point < 0xe000) {
    long low = unit_at(*at);
    if (point >= 0xdc00 || low < 0xdc00 || low >= 0xe000) return 0;
    *at += 6;
    point = 0x10000 + (point - 0xd800) * 0x400 + (low - 0xdc00);
  }
  size_t size = point < 0x80 ? 1 : point < 0x800 ? 2 : point < 0x10000 ? 3 : 4;
  for (size_t index = size - 1; index > 0; index--, point >>= 6) into[index] = (char)(0x80 | (point & 0x3f));
  into[0] = (char)(leads[size] | point);
  return size;
}

static bool spells(const char *string, const char *key) {
  size_t left = strlen(key);
  for (const char *at = string + 1; *at != '"';) {
    char bytes[4];
    size_t size = decode(&at, bytes);
    if (size == 0 || size > left || memcmp(bytes, key, size)) return false;
    key += size;
    left -= size;
  }
  return left == 0;
}

static int find(const char *json, const char *key, Text *value) {
  const char *at = skip_space(json);
  if (*at == '{' && *skip_space(at + 1) == '}') return 0;
  for (char before = '{'; *at == before; before = ',') {
    const char *name = skip_space(at + 1);
    if (*name != '"' || !(at = skip_string(name)) || *(at = skip_space(at)) != ':') break;
    value->start = skip_space(at + 1);
    if (!(at = skip_value(value->start)) || at == value->start) break;
    value->size = (size_t)(at - value->start);
    if (spells(name, key)) return 1;
    if (*(at = skip_space(at)) == '}') return 0;
  }
  return headrace_raise("invalid", "Cannot read \"%s\": the text is not a JSON object.", key);
}

static int mismatch(const char *key, Text value, const char *wanted) {
  return headrace_raise("invalid", "\"%s\" is %.*s, which is not %s.", key,
                        (int)(value.size < 80 ? value.size : 80), value.start, wanted);
}

static bool equals(Text text, const char *word) {
  return text.size == strlen(word) && !memcmp(text.start, word, text.size);
}

// What stands between the quotes of a value such as {"$bigint":"12"}, or else the value itself.
static Text untagged(Text value, const char *tag) {
  Text inner = ZEROED;
  if (*value.start != '{' || find(value.start, tag, &inner) != 1 || *inner.start != '"') return value;
  inner.start++;
  inner.size -= 2;
  return inner;
}

int headrace_json_raw(const char *json, const char *key, const char **start, size_t *size) {
  Text value = ZEROED;
  int found = find(json, key, &value);
  if (found != 1) return found;
  *start = value.start;
  *size = value.size;
  return 1;
}

int headrace_json_integer(const char *json, const char *key, int64_t *value) {
  Text text = ZEROED;
  int found = find(json, key, &text);
  if (found != 1) return found;
  Text digits = untagged(text, "$bigint");
  char *end;
  errno = 0;
  int64_t number = strtoll(digits.start, &end, 10);
  if (errno || digits.size == 0 || end != digits.start + digits.size)
    return mismatch(key, text, "an integer of 64 bits");
  *value = number;
  return 1;
}

int headrace_json_number(const char *json, const char *key, double *value) {
  Text text = ZEROED;
  int found = find(json, key, &text);
  if (found != 1) return found;
  Text digits = untagged(text, "$number");
  char copy[400] = ZEROED, *end;
  if (digits.size == 0 || digits.size >= sizeof copy) return mismatch(key, text, "a number");
  memcpy(copy, digits.start, digits.size);
  // strtod expects the locale's decimal point.
  char *point = strchr(copy, '.');
  if (point) *point = *nl_langinfo(RADIXCHAR);
  double number = strtod(copy, &end);
  if (*end) return mismatch(key, text, "a number");
  *value = number;
  return 1;
}

int headrace_json_boolean(const char *json, const char *key, bool *value) {
  Text text = ZEROED;
  int found = find(json, key, &text);
  if (found != 1) return found;
  if (!equals(text, "true") && !equals(text, "false")) return mismatch(key, text, "true or false");
  *value = equals(text, "true");
  return 1;
}

int headrace_json_string(const char *json, const char *key, char **text, size_t *size) {
  Text value = ZEROED;
  int found = find(json, key, &value);
  if (found != 1) return found;
  if (*value.start != '"') return mismatch(key, value, "a string");
  char *decoded = (char *)headrace_allocate(value.size);
  if (!decoded) return -1;
  size_t used = 0;
  for (const char *at = value.start + 1; *at != '"';) {
    size_t added = decode(&at, decoded + used);
    if (added == 0) {
      free(decoded);
      return mismatch(key, value, "valid Unicode");
    }
    used += added;
  }
  *text = decoded;
  if (size) *size = used;
  return 1;
}
