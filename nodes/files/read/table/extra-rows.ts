/** Recognises the rows that people add to a table and that are no data: units, totals and notes. */
import { holdsValues, isValue, type Line, MISSING } from "./line.ts";

const TOTAL_WORDS = [
  "(?:grand |sub[- ]?)?totals?",
  "sum",
  "(?:gesamt|zwischen|end)?summe",
  "(?:ins)?gesamt(?:ergebnis)?",
  "(?:sous-)?total(?: g[ée]n[ée]ral)?",
  "total(?:e|es|t|en)|totaal|somme|somma|suma|soma|summa|i alt|yhteensä|razem|celkem|összesen|toplam",
  "итого|всего|合計|合计|総計|总计|小計|小计|합계",
].join("|");
const TOTAL = new RegExp(`^(?:${TOTAL_WORDS}) ?:?$`, "iu");
/** Such as "Total (12 items)", "Berlin Total" or "Average". In a column of text, these could be data. */
const SUMMARY = new RegExp(
  `(?:^| )(?:${TOTAL_WORDS}|average|ergebnis|mittelwert|durchschnitt|moyenne)(?:$|[ :])|^(?:avg|mean|median|count|min|max):?$`,
  "iu",
);
const NOTE =
  /^(?:# |\* |```$|©|\(\d+ rows?\b|(?:sources?|notes?|quelle|hinweis|fuente|fonte) ?:|(?:exported|generated|created|printed)\b)/i;

const UNIT_NAMES = `
  [kcmnµu]?(?:m|g|l|s|v|a|w|wh|j|n|pa|hz|mol|bar|b)[23]? [mgt](?:w|wh|hz|b|pa) [kmg]ib hpa ha t h d min secs? hrs? ft in mi lbs? oz gal psi rpm
  mph kph ppm ppb db k c f deg(?:rees?|c|f)? rad kcal pcs?\\.? stk\\.? stück ea pieces items units? count percent pct
  (?:second|minute|hour|day|week|month|year|meter|metre|gram|liter|litre|tonne|ton|euro|dollar|byte)s?
  [kmt]?(?:eur|usd|gbp|chf|jpy|cny|cad|aud|sek|nok|dkk|pln|inr) utc text date einheit [dmy]{2,4}[-./][dmy]{2,3}[-./][dmy]{2,4} hh:mm(?::ss)?`;
const UNIT = new RegExp(
  `^(?:\\[[^\\]]*\\]|\\(\\D[^)]*\\)|\\D{0,8}[\\p{Sc}%‰°²³Ω]\\D{0,8}|(?:in )?(?:${UNIT_NAMES.trim().split(/\s+/).join("|")})(?:/\\p{L}{1,4}[23]?)*:?)$`,
  "iu",
);

/** What marks a row as a total or a note. */
export interface Label {
  text: string;
  /** Its column. */
  index: number;
  /** False if the same words could be data in a column of text. */
  isCertain: boolean;
  kind: "total" | "note";
}

/** The first cell of a row that has any text, if it reads like the label of a total or like a note. */
export function labelOf({ cells }: Line): Label | undefined {
  const index = cells.findIndex(Boolean);
  const text = cells[index]?.trim() ?? "";
  if (/^[\d.,:/-]*$/.test(text)) return undefined;
  if (TOTAL.test(text)) return { text, index, isCertain: true, kind: "total" };
  if (NOTE.test(text) && cells.findLastIndex(Boolean) === index)
    return { text, index, isCertain: true, kind: "note" };
  return SUMMARY.test(text) ? { text, index, isCertain: false, kind: "total" } : undefined;
}

/** The rows that are certainly no totals or notes. */
export function withoutLabelledRows(lines: Line[]): Line[] {
  return lines.filter((line) => !labelOf(line));
}

/** Whether a row gives the units of the rows below it: it has words where they have numbers, and is otherwise blank. */
export function isUnitsRow({ cells }: Line, below: Line[], nulls: string[] = []): boolean {
  // A dash is how a quantity without a unit is marked.
  if (cells.every((cell) => cell === "" || cell === "-"))
    return !nulls.includes("-") && cells.some((cell, index) => cell === "-" && holdsValues(below, index));
  const filled = cells
    .map((cell, index) => ({ text: cell.trim(), index }))
    .filter(({ text }) => text !== "" && !MISSING.test(text));
  if (filled.some(({ text }) => isValue(text))) return false;
  const aboveValues = filled.filter(({ index }) => holdsValues(below, index));
  const isUnit = ({ text }: { text: string }): boolean => UNIT.test(text);
  if (!filled.every((cell) => aboveValues.includes(cell) || isUnit(cell))) return false;
  if (aboveValues.some(isUnit)) return true;
  // Words that are no known units could be data, or a second header, unless they differ and the row has gaps.
  const words = new Set(aboveValues.map(({ text }) => text));
  return words.size > 1 && words.size === aboveValues.length && filled.length < cells.length;
}
