/** ROS types as a TypeScript module: for each package, a namespace of interfaces and an object of their conversions. */
import { type Field, type Literal, type Message, split } from "./model.ts";

const ARRAYS: Record<string, string> = {
  byte: "Uint8Array",
  int64: "BigInt64Array",
  uint64: "BigUint64Array",
};

export function asTypeScript(messages: Message[], note: string): string {
  const groups = [...new Set(messages.map(({ name }) => split(name).group))];
  const packages = groups.map((group) => {
    const own = messages.filter(({ name }) => split(name).group === group);
    const interfaces = own.map(({ name, fields }) => {
      const members = fields.map((field) => `    ${field.name}: ${typeOf(field)};\n`);
      return `  export interface ${split(name).short} {\n${members.join("")}  }\n`;
    });
    const values = own.map(({ name }) => `  ${split(name).short}: ${localName(name)},\n`);
    return `export declare namespace ${group} {\n${interfaces.join("")}}\nexport const ${group} = {\n${values.join("")}};\n`;
  });
  return [
    `// ${note}\nimport { rosType } from "headrace/ros2";\n`,
    ...messages.map(definitionOf),
    ...packages,
  ].join("\n");
}

function definitionOf({ name, fields, constants }: Message): string {
  const layout = fields.map((field) => `    ${field.name}: ${layoutOf(field)},\n`);
  const named = constants.map(({ name, value, kind }) => {
    const isWide = kind === "int" && !Number.isSafeInteger(Number(value));
    return `  ${name}: ${literalOf(value, isWide ? "int64" : kind === "str" ? "string" : kind)},\n`;
  });
  const type = `rosType<${name.replace("/", ".")}>("${name}", {\n${layout.join("")}  })`;
  return `const ${localName(name)} = {\n  ...${type},\n${named.join("")}} as const;\n`;
}

/** A field is given by its default: a list of strings, booleans or messages also by that of an item. */
function layoutOf({ element, is_array, length, default: given }: Field): string {
  const nested = element.includes("/");
  if (!is_array) return nested ? localName(element) : literalOf(given as Literal, element);
  const items = nested
    ? Array.from({ length: length ?? 0 }, () => "{}")
    : (given as Literal[]).map((item) => literalOf(item, element));
  const array = arrayOf(element);
  if (array)
    return items.every((item) => /^0(\.0|n)?$/.test(item))
      ? `new ${array}(${items.length})`
      : `${array}.of(${items.join(", ")})`;
  return `[${nested ? localName(element) : element === "bool" ? "false" : '""'}, [${items.join(", ")}]]`;
}

function typeOf({ element, is_array }: Field): string {
  const simple =
    { bool: "boolean", string: "string", int64: "bigint", uint64: "bigint" }[element] ?? "number";
  const item = element.includes("/") ? element.replace("/", ".") : simple;
  return is_array ? (arrayOf(element) ?? `${item}[]`) : item;
}

function arrayOf(element: string): string | undefined {
  if (!/^(byte|u?int\d+|float\d+)$/.test(element)) return undefined;
  return ARRAYS[element] ?? `${element.charAt(0).toUpperCase()}${element.slice(1)}Array`;
}

function literalOf(value: Literal, element: string): string {
  if (typeof value === "boolean" || element === "string") return JSON.stringify(value);
  return element.endsWith("int64") ? `${value}n` : value.replace("inf", "Infinity").replace("nan", "NaN");
}

function localName(name: string): string {
  return name.replace("/", "$");
}
