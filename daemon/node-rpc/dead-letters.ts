/**
 * Stores the dead letters that nodes set aside, and fetches them for a retry. They cross a node's connection in
 * parts.
 */
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import {
  type DeadLetter,
  deadLetterBlob,
  formatDeadLetterHead,
  LETTER_VERSION,
  parseDeadLetter,
} from "../../mesh/protocol/dead-letters.ts";
import { BLOBS } from "../../mesh/protocol/machine.ts";
import type { HubStorage } from "../cluster/hub-storage.ts";
import type { CallContext, RpcRouter } from "./rpc-router.ts";

/** The dead letters that are being transferred over one connection, by id. */
interface Transfers {
  writing: Map<string, Buffer[]>;
  reading: Map<string, DeadLetter>;
}

export function serveDeadLetters(rpc: RpcRouter, storage: HubStorage): void {
  const lines = new WeakMap<CallContext, Transfers>();
  const transfersOf = (call: CallContext): Transfers => {
    const transfers = lines.get(call) ?? { writing: new Map(), reading: new Map() };
    lines.set(call, transfers);
    return transfers;
  };

  rpc.serve("letterWrite", async ({ id, offset, data, head }, call) => {
    const { writing } = transfersOf(call);
    const parts = [...(offset === 0 ? [] : (writing.get(id) ?? [])), Buffer.from(data, "base64")];
    writing.set(id, parts);
    if (!head) return null;
    writing.delete(id);
    const { dataflow, node } = call.replica.setup;
    const content = [formatDeadLetterHead({ version: LETTER_VERSION, node: node.id, ...head }), ...parts];
    await storage.use(
      async (hub) => (await hub.blobs(BLOBS)).put(deadLetterBlob(dataflow.id, id), Readable.from(content)),
      { signal: call.signal },
    );
    return null;
  });

  rpc.serve("letterRead", async ({ id, offset, length }, call) => {
    const { reading } = transfersOf(call);
    const name = deadLetterBlob(call.replica.setup.dataflow.id, id);
    const fetch = (): Promise<Buffer> =>
      storage.use(async (hub) => buffer(await (await hub.blobs(BLOBS)).get(name)), {
        signal: call.signal,
      });
    const letter = reading.get(id) ?? parseDeadLetter(await fetch());
    const { head, body } = letter;
    const last = offset + length >= body.length;
    if (last) reading.delete(id);
    else reading.set(id, letter);
    const data = body.subarray(offset, offset + length).toString("base64");
    return { data, envelope: last ? head.envelope : undefined };
  });
}
