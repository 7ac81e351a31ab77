/** Turns the `path` of a node or an operator into a file on this machine. */
import { statSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { HeadraceError } from "../../../graph/errors.ts";
import { didYouMean } from "../../../graph/text/suggest.ts";
import { schemeOf, withoutSecrets } from "../../../graph/text/urls.ts";
import { builtinFile } from "../../../mesh/builtins.ts";
import { verify } from "./checksum.ts";
import { OWN_SCHEMES, type SchemeContext } from "./plugin.ts";
import { blaming, type Plugins } from "./plugins.ts";

export interface LoadContext {
  folder: string;
  plugins: Plugins;
  /** Finds a path that is not a URL, or throws. */
  findLocal(path: string): string;
}

/** The variables in `path` have been expanded. */
export async function locate(
  path: string,
  sha256: string | undefined,
  { folder, plugins, findLocal }: LoadContext,
): Promise<string> {
  const scheme = schemeOf(path);
  const shown = withoutSecrets(path);
  if (scheme === "https") {
    if (sha256 === undefined)
      throw new HeadraceError("invalid", `"${shown}" is a download, so it needs "sha256" beside it.`);
    const { download } = await import("./download.ts");
    return download(parse(path), sha256);
  }
  let file: string;
  if (scheme === undefined) file = findLocal(path);
  else if (scheme === "builtin") file = builtinFile(path);
  else if (scheme === "file") file = findLocal(localPath(path));
  else file = await askPlugin(scheme, path, plugins, { folder, sha256 });
  if (sha256 !== undefined) await verify(file, sha256, shown);
  return file;
}

function parse(path: string): URL {
  const url = URL.parse(path);
  if (url) return url;
  throw new HeadraceError(
    "invalid",
    `"${withoutSecrets(path)}" is not a valid URL. Percent-encode any special characters in it.`,
  );
}

function localPath(path: string): string {
  const url = parse(path);
  if (url.host === "") return fileURLToPath(url);
  throw new HeadraceError(
    "invalid",
    `"${withoutSecrets(path)}" names a host. Write file:///absolute/path, or a plain path for a file in the dataflow's folder.`,
  );
}

async function askPlugin(
  scheme: string,
  path: string,
  plugins: Plugins,
  context: SchemeContext,
): Promise<string> {
  const shown = withoutSecrets(path);
  const added = plugins.schemes.get(scheme);
  if (!added) {
    const guess = didYouMean(scheme, [...OWN_SCHEMES, ...plugins.schemes.keys()]);
    throw new HeadraceError(
      "invalid",
      `Nothing handles the scheme "${scheme}" of "${shown}".${guess || ' Add a plugin for it under "plugins".'}`,
    );
  }
  const url = parse(path);
  return blaming(added.plugin, `could not resolve "${shown}"`, async () => {
    const answer = await added.what(url, context);
    const file = typeof answer === "string" && resolve(context.folder, answer);
    if (file && statSync(file, { throwIfNoEntry: false })?.isFile()) return file;
    throw new Error(`it returned "${withoutSecrets(String(answer))}", which is not the path of a file.`);
  });
}
