/** The code samples of the manual. */
import { readFileSync } from "node:fs";
import { globSync } from "tinyglobby";

export const pages = ["README.md", "CONTRIBUTING.md", ...globSync("docs/**/*.md").sort()];

export interface Sample {
  page: string;
  language: string;
  /** Among those of its language on its page, from 0. */
  index: number;
  text: string;
}

export const samples: Sample[] = pages.flatMap((page) => {
  const blocks = [...readFileSync(page, "utf8").matchAll(/^```(\w*)\n(.*?)^```$/gms)];
  return blocks.map(([, language, text], at) => ({
    page,
    language,
    index: blocks.slice(0, at).filter((block) => block[1] === language).length,
    text,
  }));
});

/** Those that `samplesOf` has handed out. */
export const taken = new Set<Sample>();

/** A page's samples in one language, in order. The count keeps a new one from going untested. */
export function samplesOf(name: string, language: string, count: number): string[] {
  const found = samples.filter(
    (one) => one.language === language && one.page === pages.find((page) => `/${page}`.endsWith(`/${name}`)),
  );
  if (found.length !== count)
    throw new Error(`${name} has ${found.length} samples in ${language}, and ${count} are tested.`);
  for (const sample of found) taken.add(sample);
  return found.map(({ text }) => text);
}
