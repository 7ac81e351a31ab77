/**
 * Stands in on the mesh for a node in another language. It is a thread of the daemon, and to the daemon a node
 * like any other, so such a node has the same edges, state and traces as one in TypeScript.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { messageOf } from "../../graph/errors.ts";
import type { Ticket } from "../../mesh/protocol/api.ts";
import { Session } from "../runtime/session.ts";
import { Calls } from "./calls.ts";
import { reportResult } from "./records.ts";
import { GatewayServer } from "./server.ts";

export interface ProxyOptions {
  ticket: Ticket;
  /** The path of the socket on which the proxy is to listen. */
  path: string;
  pid: number;
  /** The program's process group, if the daemon started it. */
  group?: number;
}

/** Sent to the daemon once: the proxy is listening, or why it is not. */
export type Readiness = { refusal?: string };
/** From the daemon: the program has exited with this code, or nothing more is to be delivered. */
export type ProxyCommand = { exited: number } | "quit";

/** How long the calls that a program made just before it crashed may take. */
const LAST_CALLS_MS = 500;

const daemon = parentPort as MessagePort;
const { ticket, path, pid, group } = workerData as ProxyOptions;
let programRuns = group !== undefined;
let end = async (code: number): Promise<void> => process.exit(code);

daemon.on("message", (command: ProxyCommand) => {
  programRuns = false;
  // Whatever is unfinished must stay so, as if the node had been killed.
  if (command === "quit") process.removeAllListeners("exit").exit(0);
  else void end(command.exited);
});

// After a handover the program must not see its connection close, and take that for the end of its input.
process.on("exit", () => {
  try {
    if (programRuns) process.kill(-(group as number), "SIGKILL");
  } catch {
    // It has just ended.
  }
});

const session = await Session.connect({ ...ticket, pid }).catch((error) => {
  programRuns = false;
  daemon.postMessage({ refusal: messageOf(error) } satisfies Readiness);
  return process.exit(1);
});
const instance = session.addInstance();
let closed = false;
const close = async (): Promise<void> => {
  await session.close();
  closed = true;
};
const started = session.start().then(async () => {
  if (instance.transaction.progress.done) {
    // An earlier attempt did all the work, and left only messages to deliver.
    await instance.close();
    reportResult(instance);
    await session.close();
    process.exit(0);
  }
  end = async (code) => {
    calls.readJournal();
    await Promise.race([server.close(), code === 0 ? new Promise(() => {}) : sleep(LAST_CALLS_MS)]);
    calls.spans.endAll(code === 0 ? undefined : `the node exited with code ${code}`);
    if (calls.failure) {
      console.error(calls.failure.message);
      process.exit(1);
    }
    if (code === 0) {
      instance.inbox.finish();
      await session.close().catch(() => process.exit(1));
    }
    process.exit(code);
  };
});
started.catch(() => {});

const calls = new Calls(instance, { started, close });
const server = await GatewayServer.listen(path, ticket.secret, calls);
// Only its connections tell of a program that the daemon did not start.
if (group === undefined) server.onLastClose = () => closed || session.fail("it went away without closing");
daemon.postMessage({} satisfies Readiness);
