/**
 * Small records in a key-value bucket that has one writer at a time.
 *
 * Every write names the bucket's last revision, and opening the bucket is itself a write. So from then on no
 * earlier writer can change anything, even with a write that is already on its way.
 */
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { headers, type JetStreamManager, type NatsConnection, type StoredMsg } from "nats";
import { HeadraceError } from "../../graph/errors.ts";
import { codeOf, isFinal, NO_MESSAGE, WRONG_LAST_SEQUENCE } from "./refusals.ts";
import { explained, explanationOf, subjectsIn } from "./storage.ts";

const FENCE = "writer";
const PATIENCE_MS = 5000;
/** A writer that was paused has used up its time, but not its tries. */
const LEAST_TRIES = 3;

export class Records {
  /** Why the latest write was refused, if it was. */
  refusal: string | undefined;
  /** Told once the bucket may differ from what this writer knows. Every later write fails: open it again. */
  onDoubt: (cause: HeadraceError) => void = () => {};
  readonly #connection: NatsConnection;
  readonly #manager: JetStreamManager;
  readonly #name: string;
  #revision: number;
  #doubt: HeadraceError | undefined;
  #turn: Promise<unknown> = Promise.resolve();

  private constructor(connection: NatsConnection, manager: JetStreamManager, name: string, revision: number) {
    this.#connection = connection;
    this.#manager = manager;
    this.#name = name;
    this.#revision = revision;
  }

  static async open(connection: NatsConnection, name: string, replicas: number): Promise<Records> {
    await explained(`open "${name}"`, connection.jetstream().views.kv(name, { history: 1, replicas }));
    const manager = await connection.jetstreamManager({ checkAPI: false });
    const { state } = await explained(`open "${name}"`, manager.streams.info(`KV_${name}`));
    const records = new Records(connection, manager, name, state.last_seq);
    await records.confirm();
    return records;
  }

  async all(): Promise<Map<string, unknown>> {
    const subjects = await subjectsIn(this.#connection, this.#name, ">");
    const keys = subjects.map((subject) => subject.slice(this.#subject("").length));
    const read = async (key: string): Promise<[string, unknown][]> => {
      const message = key === FENCE ? undefined : await this.#last(key);
      return message && !message.header.has("KV-Operation") ? [[key, message.json()]] : [];
    };
    return new Map((await explained("read", Promise.all(keys.map(read)))).flat());
  }

  put(key: string, value: object): Promise<void> {
    return this.#inTurn(key, JSON.stringify(value));
  }

  delete(key: string): Promise<void> {
    return this.#inTurn(key, undefined);
  }

  /** Resolves if this is still the writer, and the hub still takes writes. */
  confirm(): Promise<void> {
    return this.put(FENCE, {});
  }

  #inTurn(key: string, text: string | undefined): Promise<void> {
    const result = this.#turn.then(() => this.#write(key, text));
    this.#turn = result.catch(() => {});
    return result;
  }

  async #write(key: string, text: string | undefined): Promise<void> {
    const id = randomUUID();
    const deadline = performance.now() + PATIENCE_MS;
    for (let tries = 1; !this.#doubt; tries++) {
      try {
        if (await this.#try(key, text, id)) return;
        this.#giveUp(new HeadraceError("unreachable", "Another coordinator has taken over the state."));
      } catch (error) {
        const failure = explanationOf("write the cluster's state", error);
        if (isFinal(error)) this.refusal = failure.message;
        // After a try that got no answer, a refusal does not prove that nothing was stored.
        if (isFinal(error) && tries === 1) throw failure;
        if (this.#connection.isClosed() || (tries >= LEAST_TRIES && performance.now() > deadline))
          this.#giveUp(new HeadraceError("unreachable", failure.message));
        else await sleep(200);
      }
    }
    throw this.#doubt;
  }

  /** False if somebody else has written. It may be repeated. */
  async #try(key: string, text: string | undefined, id: string): Promise<boolean> {
    const fields = headers();
    fields.set("Nats-Expected-Last-Sequence", String(this.#revision));
    fields.set("Hr-Write", id);
    if (text === undefined) fields.set("KV-Operation", "DEL");
    try {
      const options = { headers: fields, timeout: 2000 };
      this.#revision = (await this.#connection.jetstream().publish(this.#subject(key), text, options)).seq;
    } catch (error) {
      if (!WRONG_LAST_SEQUENCE.includes(codeOf(error))) throw error;
      const { state } = await this.#manager.streams.info(`KV_${this.#name}`);
      if (state.last_seq === this.#revision) throw new Error("an earlier try is still being stored");
      const last = await this.#last(key);
      if (last?.header.get("Hr-Write") !== id) return false;
      this.#revision = last.seq;
    }
    this.refusal = undefined;
    return true;
  }

  /** Asks the stream's leader, since a direct get may not see the latest write. */
  #last(key: string): Promise<StoredMsg | undefined> {
    return this.#manager.streams
      .getMessage(`KV_${this.#name}`, { last_by_subj: this.#subject(key) })
      .catch((error) => (codeOf(error) === NO_MESSAGE ? undefined : Promise.reject(error)));
  }

  #giveUp(cause: HeadraceError): void {
    this.#doubt = cause;
    this.onDoubt(cause);
  }

  #subject(key: string): string {
    return `$KV.${this.#name}.${key}`;
  }
}
