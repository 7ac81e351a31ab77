/** ROS types as a C++ header. headrace_ros2.hpp converts whatever lists its fields as these structs do. */
import { type Field, type Literal, type Message, split } from "./model.ts";

const TYPES: Record<string, string> = {
  bool: "bool",
  byte: "uint8_t",
  float32: "float",
  float64: "double",
  string: "std::string",
};

export function asCpp(messages: Message[], note: string): string {
  return [`// ${note}\n#include "headrace_ros2.hpp"\n`, ...messages.map(structOf)].join("\n");
}

/** Each has a guard of its own, so that two headers may both hold it. */
function structOf({ name, fields, constants }: Message): string {
  const { group, short } = split(name);
  const guard = `HEADRACE_ROS2_${group}__${short}`;
  const lines = [
    ...constants.map(constantOf),
    ...fields.map((field) => `${typeOf(field)} ${field.name}{${defaultOf(field)}};`),
    `static constexpr const char *name_ = "${name}";`,
    `template <class Visit> static void fields_([[maybe_unused]] Visit &&visit_) {`,
    ...fields.map((field) => `  visit_("${field.name}", &${short}::${field.name});`),
    "}",
  ];
  const body = lines.map((line) => `  ${line}\n`).join("");
  return `#ifndef ${guard}\n#define ${guard}\nnamespace ${group} {\nstruct ${short} {\n${body}};\n}\n#endif\n`;
}

function constantOf({ name, value, kind }: Message["constants"][number]): string {
  if (kind === "str") return `static constexpr const char *${name} = ${literalOf(value, "string")};`;
  const whole = kind === "int" ? BigInt(value) : 0n;
  const integer =
    whole === BigInt.asIntN(32, whole) ? "int32" : whole === BigInt.asIntN(64, whole) ? "int64" : "uint64";
  const element = { bool: "bool", bytes: "byte", float: "float64" }[kind] ?? integer;
  return `static constexpr ${TYPES[element] ?? `${element}_t`} ${name} = ${literalOf(value, element)};`;
}

function typeOf({ element, is_array, length }: Field): string {
  const item = element.includes("/") ? `::${element.replace("/", "::")}` : (TYPES[element] ?? `${element}_t`);
  if (!is_array) return item;
  return length === null ? `std::vector<${item}>` : `std::array<${item}, ${length}>`;
}

function defaultOf({ element, length, default: given }: Field): string {
  const items = [given ?? []].flat();
  const isBlank = items.every((item) => (element === "string" ? item === "" : Number(item) === 0));
  if (isBlank && (length !== null || !Array.isArray(given))) return "";
  return items.map((item) => literalOf(item, element)).join(", ");
}

function literalOf(value: Literal, element: string): string {
  if (typeof value === "boolean") return String(value);
  if (element === "string") {
    // Unlike hexadecimal ones, octal escapes have a greatest length.
    const escaped = Buffer.from(value)
      .toString("latin1")
      .replace(/[^ !#->@-[\]-~]/g, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`);
    return `"${escaped}"`;
  }
  if (element.startsWith("float"))
    return /inf|nan/.test(value)
      ? value.replace("inf", "INFINITY").replace("nan", "NAN")
      : value + (element === "float32" ? "f" : "");
  if (value === "-9223372036854775808") return "INT64_MIN";
  return element === "uint64" ? `${value}u` : value;
}
