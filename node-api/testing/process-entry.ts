/** The process in which `runFile` tests a node's file. */
import { readFileSync, writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { deserialize, serialize } from "node:v8";
import { messageOf } from "../../graph/errors.ts";
import { flushOutput } from "../runtime/flush-output.ts";
import { isOperator } from "../runtime/operator-host/definition.ts";
import { Session } from "../runtime/session.ts";
import type { Reply } from "./run-file.ts";
import { TestRun } from "./test-run.ts";

const [file = "", exchange = ""] = process.argv.splice(2);
process.argv[1] = file;
const reply = (content: Reply): void => writeFileSync(exchange, serialize(content));

function replyWithError(error: unknown): void {
  try {
    reply({ error });
  } catch {
    reply({ error: new Error(messageOf(error)) });
  }
}

// A node that never ends must not outlive its test.
process.on("disconnect", () => process.exit(1)).channel?.unref();
process.on("uncaughtException", (error) => {
  if (process.listenerCount("uncaughtException") > 1) return;
  replyWithError(error);
  process.exit(1);
});

const run = new TestRun(deserialize(readFileSync(exchange)).request);
run.onClosed = () => {
  try {
    reply({ report: run.report() });
  } catch (error) {
    replyWithError(error);
  }
};
Session.standIn = () => run.connect();

const { default: exported } = await import(pathToFileURL(file).href);
const operator = isOperator(exported) ? exported : exported?.default;
if (isOperator(operator)) {
  await run.host(operator);
  await flushOutput();
  process.exit(0);
}
