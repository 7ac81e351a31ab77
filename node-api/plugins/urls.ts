/** Tells URLs from paths, shows them without their secrets, and finds the built-ins. */
import { readdirSync } from "node:fs";
import { HeadraceError } from "../../graph/errors.ts";
import { quote } from "../../graph/problems.ts";
import { didYouMean } from "../../graph/suggest.ts";
import { distFile } from "../../mesh/package.ts";

export function schemeOf(path: string): string | undefined {
  return /^([a-z][a-z\d+.-]*):\/\//i.exec(path)?.[1]?.toLowerCase();
}

/** Leaves out a URL's user, password and query. It works on the text, since a malformed URL is shown too. */
export function withoutSecrets(path: string): string {
  if (!schemeOf(path)) return path;
  const authority = URL.canParse(path) ? /\/\/[^/?#]*@/ : /\/\/.*@/s;
  return path.replace(authority, "//").replace(/\?.*/s, "");
}

export function builtinFile(url: string): string {
  const name = url.replace(/^builtin:\/*/i, "");
  const names = readdirSync(distFile("")).flatMap((file) => /^builtin-(.+)\.js$/.exec(file)?.[1] ?? []);
  if (names.includes(name)) return distFile(`builtin-${name}.js`);
  const advice = didYouMean(name, names) || ` The built-ins are: ${names.join(", ")}.`;
  throw new HeadraceError("not-found", `There is no built-in ${quote(name)}.${advice}`);
}
