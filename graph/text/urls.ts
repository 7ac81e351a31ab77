/** Tells URLs from paths, and shows them without their secrets. */

export function schemeOf(path: string): string | undefined {
  return /^([a-z][a-z\d+.-]*):\/\//i.exec(path)?.[1]?.toLowerCase();
}

/** Leaves out a URL's user, password and query. It works on the text, since a malformed URL is shown too. */
export function withoutSecrets(path: string): string {
  if (!schemeOf(path)) return path;
  const authority = URL.canParse(path) ? /\/\/[^/?#]*@/ : /\/\/.*@/s;
  return path.replace(authority, "//").replace(/\?.*/s, "");
}
