/**
 * A node's part in dead letters: it reports which message it is handling, stores one that is to be set aside, and
 * fetches retries.
 */

import { messageOf } from "../../graph/errors.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import type { Message } from "../../mesh/edge/protocol.ts";
import type { Delivery } from "../../mesh/edge/receive/inlet.ts";
import type { Stream } from "../../mesh/edge/receive/stream.ts";
import type {
  DeadLetterEntry,
  DeadLetterInstructions,
  MessageName,
  Suspect,
} from "../../mesh/protocol/dead-letters.ts";
import { retry } from "../../mesh/system/retry.ts";
import type { DaemonConnection } from "./daemon-client/daemon-connection.ts";
import type { Reporter } from "./daemon-client/reporter.ts";
import type { Ledger } from "./state/ledger.ts";

const PART_BYTES = 512 * 2 ** 10;
const RETRY_MS = 5000;
const NO_INSTRUCTIONS: DeadLetterInstructions = { careful: false, condemned: [], retries: [] };

export interface Retry {
  letter: DeadLetterEntry;
  message: Message;
}

/** The parts of the session that this needs. */
interface SessionParts {
  readonly daemon: DaemonConnection;
  readonly ledger: Ledger;
  readonly reporter: Reporter;
  committed(): Promise<void>;
}

export class DeadLetters {
  readonly #session: SessionParts;
  readonly #wake: () => void;
  #instructions = NO_INSTRUCTIONS;
  /** For each stream, the last message that an earlier attempt may have had. */
  readonly #redelivered = new WeakMap<Stream, number>();
  /** The messages that the process's operators are handling, the latest last. */
  readonly #handling: MessageName[] = [];
  #announced: MessageName | undefined;
  #blamed = false;
  readonly #storing = new Set<string>();
  readonly #fetching = new Set<string>();
  #retries: Retry[] = [];

  constructor(session: SessionParts, wake: () => void) {
    this.#session = session;
    this.#wake = wake;
  }

  /** Whether no message is suspected, set aside or to be retried. */
  get idle(): boolean {
    const { careful, condemned, narrowed = [], retries } = this.#instructions;
    return !careful && condemned.length + narrowed.length + retries.length === 0;
  }

  follow(instructions = NO_INSTRUCTIONS): void {
    if (instructions === this.#instructions) return;
    this.#instructions = instructions;
    this.#retries = this.#retries.filter(({ letter }) => this.#isWanted(letter));
    for (const letter of instructions.retries) {
      if (this.#fetching.has(letter.id)) continue;
      this.#fetching.add(letter.id);
      void this.#persist(`fetch letter ${letter.id}`, () => this.#fetch(letter));
    }
    this.#wake();
  }

  /** A condemned message stays at the head of its queue until the coordinator has listed its dead letter. */
  withholds(delivery: Delivery): boolean {
    const suspect = this.#suspectFor(delivery);
    if (!suspect || suspect.stored || suspect.condemned === false) return false;
    if (!this.#storing.has(suspect.id)) {
      this.#storing.add(suspect.id);
      void this.#persist("set a message aside", () => this.#store(suspect, delivery.message));
    }
    return true;
  }

  isSetAside(delivery: Delivery): boolean {
    const suspect = this.#suspectFor(delivery);
    return suspect?.stored === true && suspect.record === undefined;
  }

  /** For a message that has crashed the node: the positions of its records that are set aside. */
  setAsideIn(delivery: Delivery): number[] | undefined {
    const suspect = this.#suspectFor(delivery);
    return suspect && (suspect.setAside ?? []);
  }

  hasRetry(input: string): boolean {
    return this.#retries.length > 0 && this.#retries.some(({ letter }) => letter.input === input);
  }

  takeRetry(input: string): Retry | undefined {
    if (!this.hasRetry(input)) return undefined;
    const index = this.#retries.findIndex(({ letter }) => letter.input === input);
    return this.#retries.splice(index, 1)[0];
  }

  /** Whether an earlier attempt may have crashed on this message. */
  isSuspicious({ origin, receiver, message }: Delivery): boolean {
    if (!this.#instructions.careful) return false;
    const last = this.#redelivered.get(origin) ?? receiver.counts.sent;
    this.#redelivered.set(origin, last);
    return message.seq <= last;
  }

  /**
   * A `suspicious` message is reported before it is handled, since a process that is killed cannot report anything.
   */
  begin(name: MessageName, suspicious: boolean): void {
    this.#handling.push(name);
    this.#announce(suspicious ? name : undefined);
  }

  /** Narrows the report to a part of the current message. The daemon must have it before that part is handled. */
  rename(from: MessageName, to: MessageName): void {
    this.#handling[this.#handling.indexOf(from)] = to;
    this.#announce(to);
    this.#session.daemon.flush();
  }

  end(name: MessageName): void {
    this.#handling.splice(this.#handling.indexOf(name), 1);
    if (this.#announced === name) this.#announce(undefined);
  }

  /** The dead letter is removed only once the effects of its retry have been stored. */
  finishRetry({ id }: DeadLetterEntry): void {
    const { ledger, daemon } = this.#session;
    const tell = (): void => daemon.send({ type: "letter", id, news: "finished" });
    if (!ledger.durable) return void tell();
    queueMicrotask(() => this.#session.committed().then(tell, () => {}));
  }

  /** Reports which message is making this attempt fail. Only the first report counts. */
  blame(name: MessageName | undefined): void {
    this.#announce(name);
    this.#blamed = true;
  }

  blameLatest(): void {
    this.blame(this.#handling.at(-1));
  }

  #announce(message: MessageName | undefined): void {
    if (message === this.#announced || this.#blamed) return;
    this.#announced = message;
    this.#session.daemon.send({ type: "handling", message });
  }

  #suspectFor({ origin, message }: Delivery): (Suspect & { condemned?: boolean }) | undefined {
    if (this.#instructions === NO_INSTRUCTIONS) return undefined;
    const { condemned, narrowed } = this.#instructions;
    const isIt = ({ stream, seq }: Suspect): boolean => seq === message.seq && stream === origin.key;
    return condemned.find(isIt) ?? narrowed?.find(isIt);
  }

  #isWanted(letter: DeadLetterEntry): boolean {
    return this.#instructions.retries.some(({ id }) => id === letter.id);
  }

  async #store({ id, input, tries, failure, record }: Suspect, message: Message): Promise<void> {
    const { daemon, reporter } = this.#session;
    const { envelope } = message;
    const body = record === undefined ? message.body : oneRecordOf(message.body, record);
    for (let offset = 0, last = false; !last; offset += PART_BYTES) {
      last = offset + PART_BYTES >= body.length;
      const data = Buffer.from(body.subarray(offset, offset + PART_BYTES)).toString("base64");
      const head = last ? { input, failure, envelope } : undefined;
      await daemon.call("letterWrite", { id, offset, data, head });
    }
    daemon.send({ type: "letter", id, news: "stored" });
    reporter.log(
      "warn",
      `A ${record === undefined ? "message" : "record"} on input "${input}" is set aside as letter ${id}. Tries: ${tries}.`,
    );
  }

  async #fetch(letter: DeadLetterEntry): Promise<void> {
    const parts: Buffer[] = [];
    for (let offset = 0; this.#isWanted(letter); offset += PART_BYTES) {
      const request = { id: letter.id, offset, length: PART_BYTES };
      const { data, envelope } = await this.#session.daemon.call("letterRead", request);
      parts.push(Buffer.from(data, "base64"));
      if (!envelope) continue;
      const whole = { tracestate: undefined, metadata: undefined, ...envelope };
      const message = { seq: letter.seq, envelope: whole, body: Buffer.concat(parts) };
      if (this.#isWanted(letter)) this.#retries.push({ letter, message });
      return this.#wake();
    }
    this.#fetching.delete(letter.id);
  }

  async #persist(action: string, work: () => Promise<void>): Promise<void> {
    const { daemon, reporter } = this.#session;
    await retry(async () => (daemon.failure ? undefined : work()), {
      intervalMs: RETRY_MS,
      when: () => true,
      onRetry: (error) =>
        reporter.log("warn", `Could not ${action}, and will try again: ${messageOf(error)}`),
      ref: false,
    });
  }
}

/** A message of the same kind, with only the record at this position. */
function oneRecordOf(body: Uint8Array, position: number): Uint8Array {
  const payload = new Payload(body);
  const { type, rows } = payload.tableRows();
  return payload.encodePart(type, rows.slice(position, position + 1));
}
