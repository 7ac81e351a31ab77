/** Makes a process the host of its node's operators. */
import { pathToFileURL } from "node:url";
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import { packageRoot } from "../../../mesh/package.ts";
import { flushOutput } from "../flush-output.ts";
import { Session } from "../session.ts";
import { DEFINITION, type Definition, isOperator, type Operator } from "./definition.ts";
import { type Hosted, host } from "./host.ts";

let looked = false;

/**
 * A node's file is run as the main module, whatever it is, so a custom node is an ordinary program. Once any
 * operator has been defined, the main module is looked at when it has run: if it exports one, that is hosted.
 */
export function define(definition: Definition): Operator<never, never, never, never, never, never> {
  const main = process.argv[1];
  if (!looked && main && process.env.HEADRACE_NODE) setImmediate(() => void hostIfExported(main));
  looked = true;
  return Object.freeze({ [DEFINITION]: definition });
}

async function hostIfExported(main: string): Promise<void> {
  // If it failed to load, Node has said so already.
  const { default: exported } = await import(pathToFileURL(main).href).catch(() => ({}));
  const operator = isOperator(exported) ? exported : exported?.default;
  if (!isOperator(operator)) return;
  await hostAndExit(({ setup }) => [
    { id: "", params: setup.node.params, priority: 0, deadlineMs: setup.node.deadlineMs, operator },
  ]);
}

/** The process ends with its operators, even if they have left a timer or a socket open. */
export async function hostAndExit(load: (session: Session) => Hosted[] | Promise<Hosted[]>): Promise<never> {
  let code = 0;
  try {
    const session = await Session.connect({});
    await host(session, await load(session));
  } catch (error) {
    console.error(explain(error));
    code = 1;
  }
  await flushOutput();
  process.exit(code);
}

/** The message, and the author's own part of the stack. */
function explain(error: unknown): string {
  const origin = error instanceof HeadraceError ? error.cause : error;
  const frames =
    origin instanceof Error
      ? (origin.stack ?? "").split("\n").filter((line) => /^\s+at .*\//.test(line))
      : [];
  const authors = frames.filter((line) => !line.includes(`${packageRoot}dist/`) && !line.includes("node:"));
  return [messageOf(error), ...authors].join("\n");
}
