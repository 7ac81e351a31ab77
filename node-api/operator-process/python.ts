/** Runs an operator in Python, as a process of its own that makes gateway calls on the operator's instance. */
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { describeExit, type Exit } from "../../mesh/system/process-reaper.ts";
import { Calls } from "../gateway/calls.ts";
import { GatewayServer } from "../gateway/server.ts";
import { DEFINITION, type Operator, type Running } from "../runtime/operator-host/definition.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";

export function pythonOperator(file: string): Operator {
  const ports = { inputs: [], outputs: [], queries: [], queryables: [] };
  return {
    [DEFINITION]: {
      ports,
      params: undefined,
      check: () => [],
      prepare: (instance) => launch(file, instance),
    },
  };
}

/** Resolves once the operator has been made, and waits for the start. */
async function launch(file: string, instance: OperatorInstance): Promise<Running> {
  let start = (): void => {};
  const started = new Promise<void>((resolve) => {
    start = resolve;
  });
  // Beside the daemon's socket, the folder is private, has a short path, and is removed however this process ends.
  const folder = mkdtempSync(join(dirname(process.env.HEADRACE_SOCKET as string), "operator-"));
  const env = {
    ...process.env,
    HEADRACE_SOCKET: join(folder, "calls"),
    HEADRACE_SECRET: randomBytes(16).toString("hex"),
  };
  const calls = new Calls(instance, { started, close: async () => {} });
  const server = await GatewayServer.listen(env.HEADRACE_SOCKET, env.HEADRACE_SECRET, calls);
  const python = process.env.HEADRACE_PYTHON ?? "python3";
  const child = spawn(python, ["-m", "headrace._operator", file], {
    env,
    stdio: ["ignore", "inherit", "inherit"],
  });
  process.setMaxListeners(0).on("exit", () => {
    child.kill("SIGKILL");
    rmSync(folder, { recursive: true, force: true });
  });
  const ended = once(child, "exit")
    .then(
      ([code, signal]): Exit => ({ code, signal }),
      (error): Exit => ({ code: null, signal: null, error }),
    )
    .then(async (exit) => {
      await server.close();
      if (exit.code !== 0) throw new Error(`its Python process ${describeExit(exit)}.`);
      if (calls.failure) throw calls.failure;
    });
  await Promise.race([server.greeted, ended]);
  return {
    produce() {
      start();
      return ended;
    },
    handle() {},
    shutdown: async () => undefined,
  };
}
