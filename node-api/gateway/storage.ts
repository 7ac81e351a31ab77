/** A binding's calls on its node's saved state, and on the dataflow's store. */
import { HeadraceError } from "../../graph/errors.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import type { Frame } from "../../mesh/edge/frames.ts";
import type { WireEntry } from "../../mesh/protocol/node-calls.ts";
import { checkKey, checkValue } from "../../mesh/protocol/store-limits.ts";
import { watchEntries } from "../runtime/daemon-client/store-watch.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";
import { ABSENT, OK, wholeNumber } from "./fields.ts";

type Calls = Record<string, (fields: string[], body: Uint8Array) => Frame | Promise<Frame>>;

/** `bytes` is undefined for a key that is absent. */
export interface Change {
  key: string;
  revision: number;
  bytes: Uint8Array | undefined;
}

/** The key of the entry that stays with its replica, however the other keys are shared out. */
const OWN = null;

export function stateCalls({ transaction }: OperatorInstance): Calls {
  transaction.adopt(new Map());
  if (!(transaction.state.value instanceof Map)) transaction.state.value = new Map();
  const state = transaction.state.value as Map<unknown, unknown>;
  return {
    "state-get": ([, key]) => {
      const body = state.get(key);
      if (body === undefined) return ABSENT;
      if (body instanceof Uint8Array) return { ...OK, body };
      throw new HeadraceError("conflict", `The state's "${key}" was saved by a TypeScript node.`);
    },
    "state-set": ([, key = ""], body) => {
      // A copy, since a small body shares its memory with others.
      state.set(key, new Uint8Array(body));
      return OK;
    },
    "state-delete": ([, key]) => (state.delete(key) ? OK : ABSENT),
    "state-keys": () => ({ fields: ["ok", ...[...state.keys()].filter((key) => key !== OWN).map(String)] }),
    "own-state-get": () => {
      const body = state.get(OWN);
      if (body === undefined) return ABSENT;
      if (body instanceof Uint8Array) return { ...OK, body };
      throw new HeadraceError("conflict", "The state was saved by a TypeScript node.");
    },
    "own-state-set": (_, body) => {
      state.set(OWN, new Uint8Array(body));
      return OK;
    },
  };
}

export function storeCalls({ session: { daemon, signal }, inbox }: OperatorInstance): Calls {
  const write = async (key: string, value: string | null, revision: string): Promise<Frame> => {
    checkKey(key);
    const ifRevision = revision === "" ? undefined : wholeNumber("A revision", revision);
    const written = await daemon.call("storeWrite", { key, value, ifRevision });
    return { fields: written === null ? ["conflict"] : ["ok", String(written)] };
  };
  return {
    "store-get": async ([, key = ""]) => {
      checkKey(key);
      const { revision, bytes } = changeOf(await daemon.call("storeRead", { key }));
      return bytes ? { fields: ["ok", String(revision)], body: bytes } : ABSENT;
    },
    "store-set": ([, key = "", revision = ""], body) => {
      checkValue(key, body);
      const problem = new Payload(body).check();
      if (problem) throw new HeadraceError("invalid", `Cannot store "${key}": ${problem}`);
      return write(key, Buffer.from(body).toString("base64"), revision);
    },
    "store-delete": ([, key = "", revision = ""]) => write(key, null, revision),
    "store-keys": async ([, prefix = ""]) => {
      checkKey(prefix);
      return { fields: ["ok", ...(await daemon.call("storeKeys", { prefix }))] };
    },
    "store-watch": ([, id = "", key = "", isPrefix]) => {
      checkKey(key);
      inbox.merge(id, watchEntries(daemon, { key, exact: isPrefix !== "1" }, signal, changeOf));
      return OK;
    },
  };
}

function changeOf({ key, value, revision }: WireEntry): Change {
  return { key, revision, bytes: value === null ? undefined : Buffer.from(value, "base64") };
}
