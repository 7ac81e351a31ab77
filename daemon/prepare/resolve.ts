/** Rewrites a node whose `path` is a URL, has a checksum or may be a plugin's, as one that names what to run here. */

import { constants, mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { extname, join, resolve } from "node:path";
import { z } from "zod";
import { HeadraceError } from "../../graph/errors.ts";
import type { GraphNode } from "../../graph/graph.ts";
import { schemeOf } from "../../graph/text/urls.ts";
import { escapeDollars, expandVariables } from "../../graph/text/variables.ts";
import { distFile, loaderFlags } from "../../mesh/package.ts";
import type { Setup } from "../../mesh/protocol/node.ts";
import { SCRIPT_ENDINGS } from "../../node-api/typescript/plugins/plugin.ts";
import { buildContextFor } from "../launch/command.ts";
import type { Step } from "../launch/step.ts";

export interface ResolveRequest {
  path: string;
  sha256?: string;
  folder: string;
  plugins: string[];
  /** The daemon's PATH, which a node's own does not replace in the search for its program. */
  searchPath?: string;
  answerFile: string;
}

const answerSchema = z.union([
  z.object({ command: z.tuple([z.string()], z.string()) }),
  z.object({ operator: z.string() }),
  z.object({ error: z.string() }),
]);
export type ResolveResult = z.infer<typeof answerSchema>;

export async function resolveNode(
  node: GraphNode,
  { folder, plugins = [] }: Setup,
  env: NodeJS.ProcessEnv,
  run: (step: Step) => Promise<void>,
): Promise<GraphNode> {
  if (node.program.kind !== "path") return node;
  const { sha256 } = node.program;
  const path = expandVariables(node.program.path, env);
  const mayBeExtended = plugins.length > 0 && !SCRIPT_ENDINGS.includes(extname(path));
  if (!schemeOf(path) && sha256 === undefined && !mayBeExtended) return node;

  const question = { path, sha256, folder: resolve(folder), plugins, searchPath: env.PATH };
  const answer = await ask(question, buildContextFor(node, folder, env), run);
  if ("error" in answer) throw new HeadraceError("failed", answer.error);
  if ("command" in answer) {
    const [program, ...args] = answer.command;
    return {
      ...node,
      program: { kind: "path", path: escapeDollars(program) },
      args: [...args, ...node.args],
    };
  }
  const { params, deadlineMs } = node;
  const operator = { id: "", path: escapeDollars(answer.operator), params, priority: 0, deadlineMs };
  return { ...node, program: { kind: "host" }, operators: [operator] };
}

async function ask(
  question: Omit<ResolveRequest, "answerFile">,
  { cwd, env }: Pick<Step, "cwd" | "env">,
  run: (step: Step) => Promise<void>,
): Promise<ResolveResult> {
  const scratch = await mkdtemp(join(tmpdir(), "headrace-"));
  const answerFile = join(scratch, "answer");
  try {
    await run({
      title: "the search for its program",
      program: process.execPath,
      args: [...loaderFlags(), distFile("resolver.js")],
      cwd,
      downloads: schemeOf(question.path) !== undefined,
      writes: [scratch],
      // Not an argument, which every user of the machine could read: a URL may hold a password.
      env: { ...env, HEADRACE_QUESTION: JSON.stringify({ ...question, answerFile }) },
    });
    // A confined plugin may have put a link there, which the daemon must not follow.
    const flag = constants.O_RDONLY | constants.O_NOFOLLOW;
    const text = await readFile(answerFile, { encoding: "utf8", flag }).catch(() => {
      throw new HeadraceError(
        "failed",
        "A plugin ended the search for its program before there was an answer.",
      );
    });
    return answerSchema.parse(JSON.parse(text));
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}
