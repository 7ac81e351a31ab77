/**
 * How the ends of a durable node's edges use its ledger. A durable sender releases a message only once it is
 * committed, and goes on numbering from there in its next attempt. A durable receiver acknowledges only what is
 * committed.
 */
import type { Counts, Message } from "./protocol.ts";

/** The committed counts of one reader. `sent` is final if the reader had been retired. */
export interface ReaderPosition extends Counts {
  retired: boolean;
}

export interface InputPosition {
  lineage: number;
  settled: number;
  delivered: number;
  records?: number;
}

/** The sender of a staged message, which holds it back until `commit` says that it is stored. */
export interface StagingSender {
  /** The oldest message that some reader may still need. */
  readonly floor: number;
  commit(seq: number): void;
}

export interface EdgeDurability {
  /** The messages that an earlier attempt committed on this stream, and may not have delivered. */
  backlog(stream: string): { last: number; messages: Message[] } | undefined;
  /** A reader's committed position, by `streamKey`. */
  reader(key: string): ReaderPosition | undefined;
  /** An input's committed position, by `Stream.position`. */
  input(key: string): InputPosition | undefined;
  stage(stream: string, sender: StagingSender, message: Message): void;
}
