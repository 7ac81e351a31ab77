/**
 * One operator instance's part of the ledger. What the instance does is open until it is sealed, at the end of an
 * event. Only what is sealed gets committed, so an event's state, sends and acknowledgement are committed together
 * or not at all.
 */

import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import type {
  EdgeDurability,
  InputPosition,
  ReaderPosition,
  StagingSender,
} from "../../../mesh/edge/durability.ts";
import type { Message } from "../../../mesh/edge/protocol.ts";
import type { Inlet } from "../../../mesh/edge/receive/inlet.ts";
import type { Receiver } from "../../../mesh/edge/receive/receiver.ts";
import type { Outlet } from "../../../mesh/edge/send/outlet.ts";
import { type InstanceCommit, noProgress, type Progress, type Restored } from "./commit.ts";
import { type Key, type Saved, SavedState } from "./saved-state.ts";

const MAX_OPEN_BYTES = 2 ** 30;

interface Staged {
  stream: string;
  sender: StagingSender;
  message: Message;
}

export interface Capture {
  commit: InstanceCommit;
  /** For each stream with messages in the commit, the last of them. */
  marks: Map<StagingSender, number>;
  /** Call it once the commit is stored. It releases the messages, and acknowledges the inputs. */
  confirm(): void;
}

export interface CommitLog {
  durable: boolean;
  /** Whether the state is saved after every event, because the node may be restarted at any moment. */
  restartable: boolean;
  sealed(bytes: number): void;
  warn(text: string): void;
}

export class Transaction implements EdgeDurability {
  readonly state = new SavedState();
  /** The progress as of the last seal. */
  readonly progress: Progress;
  readonly inlets: Inlet[] = [];
  readonly outlets: Outlet[] = [];
  /** For an instance with no inputs: sends the records that it is still batching. */
  beforeCapture: (() => void) | undefined;
  /** Whether something has been sealed since the last capture. */
  dirty = false;
  readonly #commitLog: CommitLog;
  readonly #restored: Restored | undefined;
  readonly #settled = new Map<Receiver, Receiver["progress"]>();
  #open: Staged[] = [];
  #openBytes = 0;
  #sealed: Staged[] = [];
  #adopted = false;
  #unsavable = false;

  constructor(commitLog: CommitLog, restored: Restored | undefined) {
    this.#commitLog = commitLog;
    this.#restored = restored;
    this.progress = restored?.progress ?? noProgress();
    this.state.image = restored?.image;
  }

  /** Takes what `init` made, unless an earlier attempt left something in its place. */
  adopt(initial: unknown): void {
    this.#adopted = true;
    this.state.value = initial;
    if (this.#restored?.image) this.state.restore(this.#restored.image);
  }

  backlog(stream: string): { last: number; messages: Message[] } | undefined {
    const last = this.progress.sent.get(stream);
    const messages = this.#restored?.messages.get(stream) ?? [];
    this.#restored?.messages.delete(stream);
    return last === undefined ? undefined : { last, messages };
  }

  reader(key: string): ReaderPosition | undefined {
    return this.progress.readers.get(key);
  }

  input(key: string): InputPosition | undefined {
    return this.progress.inputs.get(key);
  }

  stage(stream: string, sender: StagingSender, message: Message): void {
    this.#open.push({ stream, sender, message });
    this.#openBytes += message.body.length;
  }

  /** Throws if one more message would make the open part too large to commit. */
  checkRoom(bytes: number): void {
    if (this.#openBytes + bytes <= MAX_OPEN_BYTES) return;
    throw new HeadraceError(
      "failed",
      "A durable node may send at most 1 GiB for one event, since it all commits together.",
    );
  }

  /** `force` saves the state of a node that otherwise never is. */
  seal(force = false): void {
    if (!this.#commitLog.restartable && !force) return;
    this.#sealState();
    for (const inlet of this.inlets) {
      for (const { receiver, position, lineage } of inlet.streams) {
        const { progress } = receiver;
        const known = this.progress.inputs.get(position);
        if (
          progress.settled <= (known?.lineage === lineage ? known.settled : 0) ||
          lineage < (known?.lineage ?? 0)
        )
          continue;
        this.progress.inputs.set(position, { lineage, ...progress });
        this.#settled.set(receiver, progress);
        this.dirty = true;
      }
    }
    this.dirty ||= this.state.changed.size > 0;
    this.sealSends();
  }

  sealSends(): void {
    for (const staged of this.#open) {
      this.#sealed.push(staged);
      this.progress.sent.set(staged.stream, staged.message.seq);
      this.dirty = true;
    }
    const bytes = this.#openBytes;
    [this.#open.length, this.#openBytes] = [0, 0];
    if (this.dirty) this.#commitLog.sealed(bytes);
  }

  capture(whole: boolean): Capture {
    this.beforeCapture?.();
    const [sealed, settled] = [this.#sealed, [...this.#settled]];
    const consumers = this.outlets.flatMap((outlet) => outlet.consumers);
    this.progress.readers = new Map(consumers.map(({ key, cursor }) => [key, cursor.position]));
    const marks = new Map(sealed.map(({ sender, message }) => [sender, message.seq]));
    const commit = {
      progress: this.progress,
      state: this.#stateChanges(whole),
      messages: sealed.map(({ stream, message }): [string, Message] => [stream, message]),
    };
    this.#sealed = [];
    this.#settled.clear();
    this.dirty = false;
    const confirm = (): void => {
      for (const [sender, seq] of marks) sender.commit(seq);
      for (const [receiver, progress] of settled) receiver.commit(progress);
    };
    return { commit, marks, confirm };
  }

  #stateChanges(whole: boolean): InstanceCommit["state"] {
    const { image, changed } = this.state;
    const keys = whole ? image?.entries.keys() : changed;
    const changes = [...(keys ?? [])].map((key): [Key, Saved] | [Key] =>
      image?.entries.has(key) ? [key, image.entries.get(key)] : [key],
    );
    changed.clear();
    return image && !this.#unsavable ? { shape: image.shape, changes } : undefined;
  }

  /** Only a durable node must be able to save. Any other may keep a connection in its state, and start afresh. */
  #sealState(): void {
    if (this.#unsavable || !this.#adopted) return;
    try {
      this.state.seal();
    } catch (error) {
      if (this.#commitLog.durable) throw error;
      this.#unsavable = true;
      this.dirty = true;
      this.state.changed.clear();
      this.#commitLog.warn(`${messageOf(error)} A restart will not bring it back.`);
    }
  }
}
