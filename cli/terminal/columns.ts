/** Lays out a table as lines, leaving out its least needed columns where the terminal is narrow. */
import { inline, print } from "./output.ts";

export interface Column<Row> {
  title: string;
  cell(row: Row): string | number;
  /** Text is aligned to the left, and figures to the right. */
  text?: boolean;
  /** A column with this number may be left out on a narrow terminal. The greatest goes first. */
  spare?: number;
}

const GAP = "  ";
const NARROWEST_TEXT = 8;
const WIDE =
  /[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff01-\uff60\u{20000}-\u{3ffff}]/gu;

/** The width of text in terminal cells. */
function widthOf(text: string): number {
  return [...text.replace(/\p{Mn}/gu, "")].length + (text.match(WIDE)?.length ?? 0);
}

/** Clips or pads the text to just that width. */
export function fit(text: string, width: number): string {
  const clipped = clip(text, width);
  return clipped + " ".repeat(Math.max(0, width - widthOf(clipped)));
}

export function clip(text: string, width: number): string {
  if (widthOf(text) <= width) return text;
  const kept = [...text].slice(0, width);
  while (kept.length > 0 && widthOf(kept.join("")) >= width) kept.pop();
  return `${kept.join("")}…`;
}

/** Breaks a sentence between its words. */
export function wrap(text: string, width: number): string[] {
  if (widthOf(text) <= width) return [text];
  const lines: string[] = [];
  for (const word of text.split(" ")) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length > 0 && widthOf(longer) <= width) lines[lines.length - 1] = longer;
    else lines.push(clip(word, width));
  }
  return lines;
}

export function table<Row>(columns: Column<Row>[], rows: Row[], limit: number): string[] {
  const shown = columns.map(({ title, cell, text = false, spare = 0 }) => {
    const cells = [title, ...rows.map((row) => inline(String(cell(row))))];
    return { cells, text, spare, width: cells.reduce((most, each) => Math.max(most, widthOf(each)), 0) };
  });
  const excess = (): number =>
    shown.reduce((sum, { width }) => sum + width + GAP.length, -GAP.length) - limit;
  for (const column of shown.filter(({ spare }) => spare > 0).sort((a, b) => b.spare - a.spare)) {
    if (excess() > 0) shown.splice(shown.indexOf(column), 1);
  }
  while (excess() > 0) {
    const [widest] = shown.filter(({ text }) => text).sort((a, b) => b.width - a.width);
    if (!widest || widest.width <= NARROWEST_TEXT) break;
    widest.width--;
  }
  return Array.from({ length: rows.length + 1 }, (_, index) => {
    const cells = shown.map(({ cells, text, width }) => {
      const cell = clip(cells[index] ?? "", width);
      const padding = " ".repeat(width - widthOf(cell));
      return text ? cell + padding : padding + cell;
    });
    return clip(cells.join(GAP).trimEnd(), limit);
  });
}

/** The whole table, however wide. Columns of numbers are aligned to the right. */
export function printTable(header: string[], rows: (string | number)[][]): void {
  const columns = header.map((title, index) => ({
    title,
    cell: (row: (string | number)[]) => row[index] ?? "",
    text: !rows.some((row) => typeof row[index] === "number"),
  }));
  for (const line of table(columns, rows, Number.POSITIVE_INFINITY)) print(line);
}
