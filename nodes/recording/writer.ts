/** Appends messages to a recording. Each is handed to the system before `write` returns, so a crash loses none. */
import { closeSync, fsyncSync, openSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { HeadraceError, messageOf, systemCodeOf } from "../../graph/errors.ts";
import { prefixSize } from "../../mesh/arrow/format/frames.ts";
import { schemaMessage, writeStream } from "../../mesh/arrow/write/stream.ts";
import type { Recorded } from "../../mesh/protocol/inspect/topics.ts";
import { batchOf, fields, MESSAGES_FILE } from "./columns.ts";

const NO_SCHEMA = new Uint8Array(0);

export class RecordingWriter {
  readonly #file: string;
  readonly #descriptor: number;
  #failure: HeadraceError | undefined;

  constructor(folder: string) {
    this.#file = join(folder, MESSAGES_FILE);
    this.#descriptor = this.#attempt(() => openSync(this.#file, "wx"));
    this.#append(schemaMessage(fields, new Map()));
  }

  write(message: Recorded): void {
    this.#append(writeStream(NO_SCHEMA, [batchOf(message)]).subarray(0, -prefixSize));
  }

  /** Writes the end marker, which tells a whole stream from one that was cut between two messages. */
  close(): void {
    this.#append(writeStream(NO_SCHEMA, []));
    this.#attempt(() => fsyncSync(this.#descriptor));
    closeSync(this.#descriptor);
  }

  #append(bytes: Uint8Array): void {
    this.#attempt(() => writeFileSync(this.#descriptor, bytes));
  }

  /** A failed write may leave half a message, so nothing may follow it. */
  #attempt<T>(action: () => T): T {
    try {
      if (!this.#failure) return action();
    } catch (error) {
      this.#failure = cannotWrite(this.#file, error);
    }
    throw this.#failure;
  }
}

export function cannotWrite(file: string, error: unknown): HeadraceError {
  const full = ["ENOSPC", "EDQUOT", "EFBIG"].includes(systemCodeOf(error) ?? "");
  const advice = full ? " There is no room for more: free some space, or record fewer outputs." : "";
  return new HeadraceError("failed", `Cannot write ${file}: ${messageOf(error)}.${advice}`);
}
