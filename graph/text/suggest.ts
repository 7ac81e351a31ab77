/** Suggestions for misspelt keys, values and names. */
import { quote } from "../problems.ts";

/** The closest of a node's or module's ports, or all of them if they are few, or else the fallback. */
export function adviceAmong(word: string, known: Iterable<string>, fallback: string): string {
  const names = [...known];
  const few = names.length > 0 && names.length <= 5;
  return didYouMean(word, names) || (few ? ` It has ${names.map(quote).join(", ")}.` : ` ${fallback}`);
}

/** ` Did you mean "x"?` for the closest candidate, or "" when none is close. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  if (word.length > 256) return "";
  const wanted = fold(word);
  let best: string | undefined;
  let limit = Math.min(3, Math.max(1, Math.floor(wanted.length / 3)), wanted.length - 1);
  for (const candidate of candidates) {
    if (candidate === word) continue;
    const folded = fold(candidate);
    if (Math.abs(folded.length - wanted.length) > limit) continue;
    const edits = editDistance(wanted, folded, limit);
    if (edits > limit) continue;
    best = candidate;
    limit = edits - 1;
  }
  return best === undefined ? "" : ` Did you mean ${quote(best)}?`;
}

/** `queueSize`, `queue-size` and `queue_size` are the same word to a reader. */
function fold(word: string): string {
  return word
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[-_\s]/g, "");
}

/** Counts insertions, deletions, replacements and swaps of neighbours, and gives up once past `limit`. */
function editDistance(a: string, b: string, limit: number): number {
  let same = 0;
  while (same < a.length && a[same] === b[same]) same++;
  const left = a.slice(same);
  const right = b.slice(same);
  if (left === "" || right === "") return left.length + right.length;
  if (limit <= 0) return 1;
  const after = (fromLeft: number, fromRight: number) =>
    1 + editDistance(left.slice(fromLeft), right.slice(fromRight), limit - 1);
  const swapped = left[0] === right[1] && left[1] === right[0];
  return Math.min(after(1, 0), after(0, 1), after(1, 1), swapped ? after(2, 2) : Infinity);
}
