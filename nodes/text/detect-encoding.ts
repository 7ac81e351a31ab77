/**
 * Finds the legacy encoding of text that is not UTF-8. `chardet` knows the statistics of each language, but those
 * say little of a few names in a table. So the readings that are badly spelt are ruled out first.
 */
import { analyse } from "chardet";
import { decode, encodingNamed } from "./decode.ts";
import { faultsOf } from "./spelling.ts";

/** One way to read the bytes. */
export interface Candidate {
  encoding: string;
  text: string;
}

interface Judged extends Candidate {
  oddWords: number;
  foreignWords: number;
  /** From `chardet`, 0 to 100. */
  confidence: number;
}

/** By far the commonest, so it is chosen where nothing speaks for another. */
const WESTERN = "windows-1252";
const LATIN = [WESTERN, "windows-1250", "windows-1254", "windows-1257", "iso-8859-2", "macintosh"];
const OTHER_ALPHABETS = [
  "windows-1251",
  "koi8-r",
  "windows-1253",
  "windows-1255",
  "windows-1256",
  "windows-874",
];
/** For each East Asian encoding, the range of first bytes of the characters that are in everyday use. */
const EAST_ASIAN = new Map([
  ["shift_jis", [0x81, 0x98]],
  ["euc-jp", [0xa1, 0xcf]],
  ["gb18030", [0xa1, 0xd7]],
  ["big5", [0xa1, 0xc6]],
  ["euc-kr", [0xa1, 0xc8]],
]);
/** `chardet` names the ISO encoding where a text has no byte that tells it from the Windows one. */
const ISO_TWINS: Record<string, string> = {
  "windows-1250": "iso-8859-2",
  "windows-1253": "iso-8859-7",
  "windows-1255": "iso-8859-8",
};
/** What a decoder gives for a byte that its encoding does not use. */
const UNASSIGNED = /[\u0080-\u009f]/;
/** Real text has the odd brand name or typing mistake. */
const MAX_ODD_WORDS = 0.25;
const ODD_WORDS_TOLERANCE = 0.02;
/** How far ahead of the rest `chardet` must put an encoding for that to settle a doubt. */
const CLEAR_LEAD = 10;

/**
 * The likely readings of a sample, best first. Exactly one means that the encoding is found. More mean that it is
 * in doubt, and none that the bytes are no text in any encoding that is tried.
 */
export function detectEncoding(sample: Uint8Array): Candidate[] {
  const all = judgeAll(sample);
  const fewestOdd = Math.min(...all.map(({ oddWords }) => oddWords));
  const likely = all
    .filter(({ oddWords }) => oddWords <= Math.min(MAX_ODD_WORDS, fewestOdd + ODD_WORDS_TOLERANCE))
    .sort((a, b) => b.confidence - a.confidence);
  // Other scripts come out as odd words in a Latin encoding, so a Latin reading that is left is the right kind.
  const latin = likely.filter(({ encoding }) => LATIN.includes(encoding));
  return latin.length > 0 ? chooseLatin(latin) : settle(likely);
}

/** The different readings that the bytes allow. Of encodings that give the same text, the commonest stands for all. */
function judgeAll(sample: Uint8Array): Judged[] {
  const confidences = new Map(
    analyse(sample).map(({ name, confidence }) => [encodingNamed(name), confidence]),
  );
  const readings = new Map<string, Judged>();
  for (const encoding of [...LATIN, ...OTHER_ALPHABETS, ...EAST_ASIAN.keys()]) {
    const text = decode(sample, encoding);
    if (text === undefined || UNASSIGNED.test(text) || readings.has(text)) continue;
    const { oddWords, foreignWords } = faultsOf(text, encoding);
    readings.set(text, {
      encoding,
      text,
      oddWords: Math.max(oddWords, shareOfRareCharacters(sample, encoding)),
      foreignWords,
      confidence: confidences.get(encoding) ?? confidences.get(ISO_TWINS[encoding] ?? encoding) ?? 0,
    });
  }
  return [...readings.values()];
}

/** In an East Asian encoding, how far the share of rare characters exceeds what real text has. */
function shareOfRareCharacters(sample: Uint8Array, encoding: string): number {
  const [lowest, highest] = EAST_ASIAN.get(encoding) ?? [];
  if (lowest === undefined || highest === undefined) return 0;
  const lowestSecondByte = encoding === "shift_jis" || encoding === "big5" ? 0x40 : 0xa1;
  let [characters, rare] = [0, 0];
  for (let at = 0; at < sample.length; at++) {
    const first = sample[at] as number;
    if (first < 0x80) continue;
    const isHalfWidthKana = encoding === "shift_jis" && first >= 0xa1 && first <= 0xdf;
    const second = isHalfWidthKana ? 0 : (sample[++at] ?? 0);
    characters++;
    if (first < lowest || first > highest || second < lowestSecondByte) rare++;
  }
  return Math.max(0, rare / characters - 0.1);
}

/** The Latin encodings differ in a few letters only, so the alphabets of their languages decide. */
function chooseLatin(candidates: Judged[]): Judged[] {
  const fewest = Math.min(...candidates.map(({ foreignWords }) => foreignWords));
  const tied = candidates.filter(({ foreignWords }) => foreignWords === fewest);
  // Spreadsheets write the Windows encoding of these languages, and not the ISO one.
  const hasWindows = tied.some(({ encoding }) => encoding === "windows-1250");
  const fitting = tied.filter(({ encoding }) => !hasWindows || encoding !== "iso-8859-2");
  const western = candidates.find(({ encoding }) => encoding === WESTERN);
  if (!western) return settle(fitting);
  // Icelandic has the same bytes as Turkish, whose texts are much commoner.
  if (fitting.includes(western)) return /[ðýþ]/i.test(western.text) ? settle(fitting) : [western];
  // A list of names from many countries fits no one language, and a few of them may fit another one by chance.
  const gain = western.foreignWords - fewest;
  if (gain < 2 || gain <= fewest) return [western];
  const agreed = fitting.filter(
    ({ confidence }) => confidence >= western.confidence + (gain > 3 ? 0 : 2 * CLEAR_LEAD),
  );
  return agreed.length > 0 ? settle(agreed) : [western, ...fitting];
}

/** Of candidates in order of confidence, those that the first is not clearly ahead of. */
function settle(candidates: Judged[]): Judged[] {
  const best = candidates[0]?.confidence ?? 0;
  return candidates.filter(({ confidence }) => confidence > best - CLEAR_LEAD);
}
