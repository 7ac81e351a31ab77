/**
 * Judges whether decoded text is spelt as people write. Text in the wrong encoding seldom is: it has symbols within
 * words, capitals after small letters, or letters that no one language has.
 */

/** What is wrong with one reading of some bytes. Zero in both is best. */
export interface Faults {
  /** The share of the words with non-ASCII characters that nobody would write, from 0 to 1. */
  oddWords: number;
  /** How many of those words do not belong to the language that fits best. Only Latin encodings have any. */
  foreignWords: number;
}

/** A language's letters beyond ASCII, in lower case, and the places where it never has one of them. */
type Language = [letters: string, misplaced?: RegExp];

const WESTERN: Record<string, Language> = {
  catalan: ["àçèéíïòóúü", /^è|ò$/],
  danish: ["æøåé", /iæ$|ø[aeiou]$/],
  dutch: ["éèëïöü", /^è.|è[aiou]/],
  estonian: ["äöõüšž", /[^aeiouäöõü]š[^aeiouäöõü]|õ$/],
  french: [
    "àâçèéêëîïôùûüœ",
    /è[aiouyéè]|[aeou]è[^lr]|ù.|[^o]ù|[êîû]$|^è.|è[^bcdfglmnpqrstvz]|ç[^aou]|û[^clmnrt]/,
  ],
  german: ["äöüßé"],
  icelandic: ["áðéíóúýþæö", /^ð|þ$|.þi[aei]|[aeiouý]þ[^aeiouáéíóúæö]|ý$/],
  italian: ["àèéìòù", /[àèìòù]\p{L}/u],
  portuguese: ["àáâãçéêíóôõúü", /ã[^oes]|õ(?!e)|ê[^mnsvg]/],
  spanish: ["áéíñóúü", /ñ(?![aeiouáéíóú])/],
  swedish: ["åäöé"],
};
const CENTRAL: Record<string, Language> = {
  croatian: ["čćđšž"],
  czech: ["áčďéěíňóřšťúůýž", /[^aeiouyáéíě]ř(?![aeiouyáéíůbt])|[lnrsy]ř[^eiíá]/],
  hungarian: ["áéíóöőúüű"],
  polish: ["ąćęłńóśźż", /ń[aeiouó]|[bfhkmstw]ź|[^aeiouyóąę]ń/],
  romanian: ["ăâîşţ", /ăo/],
  slovak: ["áäčďéíĺľňóôŕšťúýž", /[^bmpv]ä|ŕ$/],
};
const LANGUAGES: Record<string, Record<string, Language>> = {
  "windows-1252": WESTERN,
  macintosh: WESTERN,
  "windows-1250": CENTRAL,
  "iso-8859-2": CENTRAL,
  "windows-1254": { turkish: ["âçğıîöşûüİ", /^ğ/] },
  "windows-1257": { lithuanian: ["ąčęėįšųūž"], latvian: ["āčēģīķļņšūž"] },
};

/** Runs of characters between ASCII spaces, digits and punctuation. */
const WORD = /[A-Za-z\u0080-\u{10ffff}]+/gu;
const NON_ASCII = /[\u0080-\u{10ffff}]/u;
const EAST_ASIAN = String.raw`\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}`;
const ALPHABETIC_SCRIPTS = ["Latin", "Cyrillic", "Greek", "Hebrew", "Arabic", "Thai"].map(
  (script) => new RegExp(`\\p{sc=${script}}`, "u"),
);

const ODD_PATTERNS = [
  // Control characters, unassigned codes, and symbols that are hardly ever typed.
  /[\p{Cc}\p{Co}\p{Cn}\ufffd¤¦¨¯¸ˆ˜ˇ˘˙˚˛˝ƒ¬¶‡∂∏∫◊⁄ﬁﬂ\u2500-\u259f]/u,
  // A symbol within a word, other than an apostrophe, a dash, a space or East Asian punctuation.
  /\p{L}[^\p{L}\p{M}’´–—·\u00a0\u00ad\u200c\u3000-\u303f\u30fb\uff01-\uff65]+\p{L}/u,
  // A symbol that belongs beside a number, or on the other side of a word.
  /[£¥¢±¹²³¼½¾×÷§©‰†]\p{Ll}|\p{L}{2}[£¥¢±¹¼½¾÷§¿¡‚„‰]|[‚„]$/u,
  // A capital after a small letter, or a small letter in a word of capitals, where one of them is not ASCII.
  /\p{Ll}(?![A-Z])\p{Lu}|(?![a-zµ])\p{Ll}\p{Lu}|\p{Lu}(?![A-Z])\p{Lu}\p{Ll}{2}|\p{Lu}{2}(?![a-zßµ])\p{Ll}/u,
  // Latin words have few accented letters in a row, and more than those alone.
  /(?:(?![A-Za-z])\p{sc=Latin}){5}|^(?:(?![A-Za-z])\p{sc=Latin}){3,}$/u,
  // A run of symbols and accented letters with no ASCII letter among them.
  /^(?=.*[\p{S}\p{P}\p{No}])[^A-Za-z\u00a0\u0370-\u1fff\u3000-\uffef]{3,}$|[\p{S}\p{No}]\p{L}?[\p{S}\p{No}]\p{L}/u,
  // An ordinal sign within a word, and a dash after a word's first letter.
  /[ºª]\p{Ll}|\p{Ll}{3}[ºª]|^\p{L}[–—]\p{Ll}|^”\p{L}/u,
  // A vowel sign or a direction mark with no letter of its own script before it.
  /(?:^|[^\p{L}\p{M}])\p{M}|\p{sc=Latin}[\p{M}\u200c-\u200f]/u,
  // Accented capitals that alternate with other letters, as the halves of two-byte characters do.
  /(?:[ÀÁÂÄÅÇÉÑÖÜ].){3}|^[™•°].?[™•°]/u,
  // Final forms within a word, and other forms at its end, in Greek and Hebrew.
  /[ςךםןףץ]\p{L}|\p{L}{2}[σכמנ]$/u,
  // A longer Greek word in small letters has exactly one accent.
  /[άέήίόύώ]\p{L}*[άέήίόύώ]|^[Α-Ω]?[α-ω]{5,}$/u,
  // Cyrillic words begin with no soft or hard sign, and have vowels.
  /^[ьъыЬЪ]\p{L}|[бвгджзклмнпстфхцчшщ]{5}/u,
  // Thai digits within a word, and letters that are out of use.
  /[๐-๙]\p{L}|\p{L}[๐-๙]|[ฃฅฦ๎๏๚๛]/u,
  // An East Asian character within a Latin word, and half-width kana beside other letters.
  new RegExp(`[A-Za-z][${EAST_ASIAN}]{1,2}[a-z]|^[${EAST_ASIAN}][a-z]{2}|[a-z]{2}[${EAST_ASIAN}]$`, "u"),
  /[\uff61-\uff9f][\p{sc=Han}A-Za-z]|[\p{sc=Han}a-z][\uff61-\uff9f]/u,
];

/** Counts the faults of a text that was decoded from this encoding. */
export function faultsOf(text: string, encoding: string): Faults {
  const words = [...new Set(text.match(WORD))].filter((word) => NON_ASCII.test(word));
  const shareOf = (test: (word: string) => boolean) => words.filter(test).length / Math.max(words.length, 1);
  const countForeign = (language: Language) => words.filter((word) => !belongsTo(word, language)).length;
  const languages = Object.values(LANGUAGES[encoding] ?? {});
  if (languages.length === 0) return { oddWords: shareOf(isOdd), foreignWords: 0 };
  return {
    oddWords: shareOf((word) => isOdd(word) || !languages.some((language) => belongsTo(word, language))),
    foreignWords: Math.min(...languages.map(countForeign)),
  };
}

function belongsTo(word: string, [alphabet, misplaced]: Language): boolean {
  const letters = word.match(/(?![A-Za-zµºª])\p{L}/gu) ?? [];
  const isKnown = (letter: string) => alphabet.includes(letter) || alphabet.includes(letter.toLowerCase());
  // A letter that stands alone may be an initial or a sign.
  return letters.every(isKnown) && (word.length === 1 || !misplaced?.test(word.toLowerCase()));
}

function isOdd(word: string): boolean {
  const scripts = ALPHABETIC_SCRIPTS.filter((script) => script.test(word));
  return scripts.length > 1 || ODD_PATTERNS.some((pattern) => pattern.test(word));
}
