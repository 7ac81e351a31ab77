/**
 * Stores the dead letters that nodes set aside, and fetches them for a retry. They cross a node's connection in
 * parts.
 */
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import {
  formatLetterHead,
  LETTER_VERSION,
  type Letter,
  letterBlob,
  parseLetter,
} from "../../mesh/protocol/dead-letters.ts";
import { BLOBS } from "../../mesh/protocol/machine.ts";
import type { HubStorage } from "../cluster/hub-storage.ts";
import type { Calling, Switchboard } from "./rpc-router.ts";

/** The dead letters that are being transferred over one connection, by id. */
interface Transfers {
  writing: Map<string, Buffer[]>;
  reading: Map<string, Letter>;
}

export function serveLetters(switchboard: Switchboard, storage: HubStorage): void {
  const lines = new WeakMap<Calling, Transfers>();
  const transfersOf = (calling: Calling): Transfers => {
    const transfers = lines.get(calling) ?? { writing: new Map(), reading: new Map() };
    lines.set(calling, transfers);
    return transfers;
  };

  switchboard.serve("letterWrite", async ({ id, offset, data, head }, calling) => {
    const { writing } = transfersOf(calling);
    const parts = [...(offset === 0 ? [] : (writing.get(id) ?? [])), Buffer.from(data, "base64")];
    writing.set(id, parts);
    if (!head) return null;
    writing.delete(id);
    const { dataflow, node } = calling.replica.setup;
    const content = [formatLetterHead({ version: LETTER_VERSION, node: node.id, ...head }), ...parts];
    await storage.use(
      async (hub) => (await hub.blobs(BLOBS)).put(letterBlob(dataflow.id, id), Readable.from(content)),
      { signal: calling.signal },
    );
    return null;
  });

  switchboard.serve("letterRead", async ({ id, offset, length }, calling) => {
    const { reading } = transfersOf(calling);
    const name = letterBlob(calling.replica.setup.dataflow.id, id);
    const fetch = (): Promise<Buffer> =>
      storage.use(async (hub) => buffer(await (await hub.blobs(BLOBS)).get(name)), {
        signal: calling.signal,
      });
    const letter = reading.get(id) ?? parseLetter(await fetch());
    const { head, body } = letter;
    const last = offset + length >= body.length;
    if (last) reading.delete(id);
    else reading.set(id, letter);
    const data = body.subarray(offset, offset + length).toString("base64");
    return { data, envelope: last ? head.envelope : undefined };
  });
}
