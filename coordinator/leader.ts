/**
 * Runs the API and the reconcile loop while this coordinator holds the leader lease. It loads the state when it
 * starts. It has its own connection to the hub, so that nothing that it began can reach the hub after it has ended.
 */

import { dirname } from "node:path";
import type { Hono } from "hono";
import { HeadraceError } from "../graph/errors.ts";
import { Hub } from "../mesh/hub/hub.ts";
import { withUndo } from "../mesh/system/undo-stack.ts";
import { telemetryVariables } from "../mesh/telemetry/variables.ts";
import { Dataflows } from "./dataflows/dataflows.ts";
import { Operations } from "./dataflows/operations.ts";
import { Retention } from "./dataflows/retention.ts";
import { Uploads } from "./dataflows/upload.ts";
import { createApi } from "./http/api.ts";
import { serveLogFeed } from "./inspect/log-feed.ts";
import { Timeline } from "./inspect/timeline.ts";
import { Admission, type AdmissionOptions } from "./machines/admission.ts";
import { CHECK_MS, MachineRegistry } from "./machines/registry.ts";
import { metricsOf } from "./metrics/catalog.ts";
import { exportMetrics } from "./metrics/export.ts";
import { every } from "./periodic.ts";
import type { Prover } from "./security/credentials.ts";
import { State } from "./state/state.ts";

export interface LeaderOptions extends AdmissionOptions {
  prover: Prover;
  uploadFolder: string;
  machineTimeoutMs: number;
  jaeger: string | undefined;
  log(line: string): void;
}

export interface Leader {
  api: Hono;
  /**
   * Why it is no longer the leader, if it is not. The lease may run out during a pause, so ask this before each
   * answer.
   */
  endedBecause(): string | undefined;
  close(): Promise<void>;
}

const COLLECT_MS = 60_000;
const CONFIRM_MS = 2000;
const NO_ROOM = "The hub needs at least 16 MiB of room on its disk.";

export async function startLeader(
  options: LeaderOptions,
  replicas: number,
  holdsLease: () => boolean,
): Promise<Leader> {
  const { hubProvider, tokens, prover, log } = options;
  if (hubProvider.isFull()) throw new HeadraceError("failed", NO_ROOM);
  const hub = await Hub.connect(hubProvider.ownUrls, {
    reconnect: true,
    replicas,
    authority: hubProvider.authority,
    security: hubProvider.security,
  });
  hub.onMalformed = (total) => log(`The coordinator has ignored ${total} malformed messages.`);
  let cause: string | undefined;
  const end = (why: string): void => {
    cause ??= why;
    void hub.close();
  };
  const endedBecause = (): string | undefined => {
    if (!holdsLease()) end("Its lease ran out.");
    return cause;
  };
  hub.closed().catch((error) => end(error.message));
  return withUndo(async (undo) => {
    undo.push(
      () => hub.close(),
      every(CHECK_MS, async () => void endedBecause(), log),
    );
    const state = await hub.whileOpen(State.load(hub));
    state.onDoubt((error) => end(error.message));
    const timeline = new Timeline(state);
    const store = await hub.sharedStore();
    const retention = new Retention(state, store);
    await hub.replicate();
    const telemetry = telemetryVariables(process.env);
    const checkActive = (): void => {
      if (endedBecause()) throw new HeadraceError("unreachable", `The coordinator stands by. ${cause}`);
    };
    const registry = new MachineRegistry(state, hub, {
      timeoutMs: options.machineTimeoutMs,
      telemetry,
      checkActive,
      log,
    });
    const admission = new Admission(state, registry, options);
    await admission.open();
    // Nodes wait silently for a hub that stores nothing. This periodic write is how the fault is noticed.
    const confirm = async (): Promise<void> => {
      // A write this small may go on fitting in the last block of a full disk.
      if (hubProvider.isFull()) return end(NO_ROOM);
      await state.confirm().catch((error) => {
        hubProvider.recover();
        throw error;
      });
    };
    undo.push(
      every(CHECK_MS, async () => registry.countSilence(), log),
      every(CHECK_MS, () => registry.check(), log),
      every(CONFIRM_MS, confirm, log),
      // Deleting blobs is not fenced as records are, so first confirm that this is still the leader.
      every(COLLECT_MS, () => state.confirm().then(() => retention.collect()), log),
      every(COLLECT_MS, () => retention.compact(), log, "and at once"),
      exportMetrics(() => metricsOf(state), telemetry, log),
    );

    const dataflows = new Dataflows(state, hub);
    serveLogFeed(hub, state, dataflows);
    const api = createApi({
      tokens,
      prover,
      admission,
      state,
      dataflows,
      operations: new Operations(state),
      timeline,
      jaeger: options.jaeger,
      uploads: new Uploads(state.blobs, options.uploadFolder),
      retention,
      store,
      dataFolder: dirname(options.uploadFolder),
      isHealthy: () => hub.connected,
      log,
    });
    return { api, endedBecause, close: undo.close };
  });
}
