/** Reads JSON and JSON Lines. */

import { messageOf } from "../../graph/errors.ts";
import { quote } from "../../graph/problems.ts";
import { convert, tooLong } from "./cells.ts";
import { lineCutter, type Piece, ValueCutter } from "./json-values.ts";
import { badInput, chooseColumns, declaredType, isRow, type Reading, type Rows } from "./reading.ts";
import { readText } from "./text.ts";

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

export async function* read(reading: Reading): AsyncGenerator<Rows> {
  const { file, columns } = reading;
  const cutter = reading.format === "jsonl" ? lineCutter(file) : new ValueCutter(file);
  const named = [...(columns ?? []), ...Object.keys(reading.types)];
  const unseen = new Set(named);
  let firstFields: string[] | undefined;
  let left = reading.limit ?? Number.POSITIVE_INFINITY;

  const toRow = (piece: Piece): unknown => {
    const value = parse(piece, reading);
    if (named.length === 0) return value;
    const place = () => `${file}:${piece.line}`;
    if (!isRow(value))
      throw badInput(place(), `${quote(piece.text)} is no object, so "columns" and "types" cannot apply.`);
    firstFields ??= Object.keys(value);
    for (const name of unseen) if (Object.hasOwn(value, name)) unseen.delete(name);
    return Object.fromEntries(
      (columns ?? Object.keys(value)).map((name) => [
        name,
        convert(Object.hasOwn(value, name) ? value[name] : null, declaredType(reading, name), name, place),
      ]),
    );
  };
  const toRows = (pieces: Piece[]): Rows => {
    const rows = pieces.slice(0, left).map(toRow);
    left -= rows.length;
    return { rows };
  };
  for await (const text of readText(reading)) yield toRows(cutter.push(text));
  yield toRows(cutter.end());
  // Any record may be the first to have a field, so a misspelt name shows only now.
  if (firstFields) chooseColumns(reading, [...firstFields, ...named.filter((name) => !unseen.has(name))]);
}

function parse({ text, line }: Piece, reading: Reading): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const advice = reading.format === "jsonl" ? " If records span lines, set format: json." : "";
    throw badInput(
      `${reading.file}:${line}`,
      `${quote(text)} is not JSON: ${quote(messageOf(error))}.${advice}`,
    );
  }
  return /\d{16}/.test(text) ? keepDigits(value, { text, line }, reading) : value;
}

/** `JSON.parse` rounds long integers. Parsing again with those in quotes shows which fields have one. */
function keepDigits(rounded: unknown, { text, line }: Piece, reading: Reading): unknown {
  const quoted = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d{16,}$/.test(token) && String(Number(token)) !== token ? `"${token}"` : token,
  );
  if (quoted === text) return rounded;
  const exact: unknown = JSON.parse(quoted);
  const place = `${reading.file}:${line}`;
  const refuse = (part: string) =>
    badInput(place, `${quote(part)} holds an integer with too many digits for a number. Put it in quotes.`);
  if (!isRow(exact) || !isRow(rounded)) throw refuse(text);
  for (const [name, field] of Object.entries(exact)) {
    if (reading.columns?.includes(name) === false) continue;
    if (JSON.stringify(field) === JSON.stringify(rounded[name])) continue;
    if (typeof field !== "string") throw refuse(name);
    if (!declaredType(reading, name)) throw tooLong(place, field, name);
  }
  return exact;
}
