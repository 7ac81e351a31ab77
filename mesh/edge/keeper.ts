/**
 * How the ends of a durable node's edges meet its ledger. A durable sender lets a message go only once it is
 * committed, and numbers on from there in its next life. A durable receiver acknowledges only what is committed.
 */
import type { Counts, Message } from "./protocol.ts";

/** What was committed of one reader's account. `sent` is final if the reader had been retired. */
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

export interface Keeper {
  /** What an earlier life had committed on this stream, and may not have delivered. */
  backlog(stream: string): { last: number; messages: Message[] } | undefined;
  /** By `streamKey`. */
  reader(key: string): ReaderPosition | undefined;
  /** By `Stream.position`. */
  input(key: string): InputPosition | undefined;
  stage(stream: string, sender: StagingSender, message: Message): void;
}
