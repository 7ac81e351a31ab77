/** Reads JSON and JSON Lines. */

import { messageOf } from "../../../../graph/errors.ts";
import { quote } from "../../../../graph/problems.ts";
import { parseJson } from "../../../../graph/text/exact-json.ts";
import { badInput, isRow, namedColumns, type Reading, type Row, type Rows } from "../options.ts";
import { readText } from "../text.ts";
import { withoutComments, withoutTrailingCommas } from "./comments.ts";
import { Fields } from "./fields.ts";
import { lineCutter, type Piece, ValueCutter } from "./json-values.ts";

/** Yields the file's records, with `columns` and `types` applied to their fields. */
export async function* read(reading: Reading): AsyncGenerator<Rows> {
  const fields = namedColumns(reading).length > 0 ? new Fields(reading) : undefined;
  const placeOf = ({ line }: Piece) => `${reading.file}:${line}`;
  const objectIn = (piece: Piece): Row => {
    const value = parse(piece, reading);
    if (isRow(value)) return value;
    throw badInput(
      placeOf(piece),
      `${quote(piece.text)} is no object, so "columns" and "types" cannot apply.`,
    );
  };
  const toRow = (piece: Piece): unknown =>
    fields ? fields.apply(objectIn(piece), () => placeOf(piece)) : parse(piece, reading);

  if (fields?.hasDoubtfulDates) await settleDates(fields, reading);
  let left = reading.limit ?? Number.POSITIVE_INFINITY;
  for await (const pieces of readPieces(reading)) {
    const rows = pieces.slice(0, left).map(toRow);
    left -= rows.length;
    yield { rows };
  }
  fields?.checkAllSeen();
}

/** Reads ahead until a date in each column has shown whether the day or the month comes first. */
async function settleDates(fields: Fields, reading: Reading): Promise<void> {
  try {
    for await (const pieces of readPieces(reading)) {
      for (const piece of pieces) fields.observeDates(parse(piece, reading));
      if (!fields.hasDoubtfulDates) return;
    }
  } catch {
    // Reading reports the same fault when it gets there, unless "limit" ends it first.
  }
}

async function* readPieces(reading: Reading): AsyncGenerator<Piece[]> {
  const cutter = reading.format === "jsonl" ? lineCutter(reading.file) : new ValueCutter(reading.file);
  for await (const text of withoutComments(readText(reading))) yield cutter.push(text);
  yield cutter.end();
}

function parse({ text, line }: Piece, reading: Reading): unknown {
  const { file, format } = reading;
  try {
    return parseJson(text);
  } catch (error) {
    if (error instanceof RangeError)
      throw badInput(
        `${file}:${line}`,
        `this record is nested too deeply, or too long: ${messageOf(error)}.`,
      );
    const mended = withoutTrailingCommas(text);
    if (mended !== text) return parse({ text: mended, line }, reading);
    const advice = format === "jsonl" ? " If records span lines, set format: json." : "";
    throw badInput(`${file}:${line}`, `${quote(text)} is not JSON: ${quote(messageOf(error))}.${advice}`);
  }
}
