/** Reads CSV and TSV. */

import { CsvError, parse } from "csv-parse";
import { badInput, type Reading, type Rows } from "../options.ts";
import { readText } from "../text.ts";
import { findLayout, linesTaken, parserOptions } from "./csv-layout.ts";
import { isEmpty, type Line } from "./line.ts";
import { readTable } from "./read-table.ts";

const HEAD_LENGTH = 2 ** 17;

/** Yields the rows of a delimited file. */
export async function* read(reading: Reading): AsyncGenerator<Rows> {
  const { delimiter, start, groups } = findLayout(await readHead(reading), reading);
  yield* readTable({ delimiter, groups, lines: () => readLines(reading, delimiter, start) }, reading);
}

async function readHead(reading: Reading): Promise<string> {
  let head = "";
  for await (const text of readText(reading)) {
    head += text;
    if (head.length >= HEAD_LENGTH) break;
  }
  return head;
}

async function* readLines(reading: Reading, delimiter: string, start: number) {
  const lines: Line[] = [];
  let number = start;
  const keep = (cells: string[]): null => {
    if (!isEmpty(cells)) lines.push({ number, cells });
    number += linesTaken(cells);
    return null;
  };
  const parser = parse({ ...parserOptions(delimiter, reading.trim), on_record: keep });
  // Each failure also reaches the callback of the write that caused it.
  parser.on("error", () => {});
  const feed = (text?: string) =>
    new Promise<void>((resolve, reject) => {
      const done = (error?: Error | null) => (error ? reject(error) : resolve());
      if (text === undefined) parser.end(done);
      else parser.write(text, done);
    });
  try {
    // What is above the header need not be CSV, so the parser never sees it.
    let above = start - 1;
    for await (let text of readText(reading)) {
      for (; above > 0 && text.includes("\n"); above--) text = text.slice(text.indexOf("\n") + 1);
      if (above > 0) continue;
      await feed(text);
      yield { lines: lines.splice(0), length: text.length };
    }
    await feed();
    yield { lines, length: 0 };
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw badInput(
      `${reading.file}:${number}`,
      `a quote in this row is not closed where its cell ends (${error.code}). Double each quote within a quoted cell, or set "delimiter".`,
    );
  }
}
