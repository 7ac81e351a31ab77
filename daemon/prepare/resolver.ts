/** The short-lived program that works out how to run a node's `path`. Downloads and plugins' code run here, not in the daemon. */
import { writeFileSync } from "node:fs";
import { messageOf } from "../../graph/errors.ts";
import { locate } from "../../node-api/typescript/plugins/locate.ts";
import { blaming, Plugins } from "../../node-api/typescript/plugins/plugins.ts";
import { findProgram } from "../launch/programs.ts";
import type { ResolveRequest, ResolveResult } from "./resolve.ts";

async function answer({
  path,
  sha256,
  folder,
  searchPath,
  ...question
}: ResolveRequest): Promise<ResolveResult> {
  const cwd = process.cwd();
  const plugins = await Plugins.load(question.plugins, folder);
  const findLocal = (local: string): string => findProgram(local, cwd, folder, { PATH: searchPath });
  const file = await locate(path, sha256, { folder, plugins, findLocal });
  const extension = plugins.extensionOf(file);
  if (!extension) return { command: [file] };
  const { plugin, what } = extension;
  if ("operator" in what) return { operator: file };
  return blaming(plugin, `could not make a command for "${file}"`, async () => {
    const command = await what.command(file);
    const isCommand =
      Array.isArray(command) && command[0] && command.every((word) => typeof word === "string");
    if (isCommand) return { command: command as [string, ...string[]] };
    throw new Error("it must return a list of strings: the program and its arguments.");
  });
}

const question: ResolveRequest = JSON.parse(process.env.HEADRACE_QUESTION as string);
delete process.env.HEADRACE_QUESTION;
try {
  writeFileSync(question.answerFile, JSON.stringify(await answer(question)));
} catch (error) {
  writeFileSync(question.answerFile, JSON.stringify({ error: messageOf(error) } satisfies ResolveResult));
}
// A plugin may have left a timer or a socket open.
process.exit(0);
