/** A connection to the hub, for control: typed calls between the coordinator and daemons, and its storage. */

import type { NatsConnection, NatsError } from "nats";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { connectTo, parseNatsUrl } from "../nats/connection.ts";
import { HUB_NAME } from "../nats/topology.ts";
import { Responder, request as sendRequest } from "../nats/transfer.ts";
import { errorBodySchema } from "../protocol/api.ts";
import type { Call } from "../protocol/call.ts";
import type { NatsSecurity } from "../protocol/machine.ts";
import { Lease, replicate } from "./lease.ts";
import { Ledgers } from "./ledgers.ts";
import { Records } from "./records.ts";
import { STREAMS, unmetRequirements } from "./requirements.ts";
import { SharedStore } from "./shared-store.ts";
import { Blobs, explained } from "./storage.ts";

/** No process is subscribed to the subject of a call. */
export class NoResponders extends HeadraceError {}

const CALL_TIMEOUT_MS = 5000;
const REPEAT_MS = 1000;

export interface HubOptions {
  reconnect: boolean;
  replicas?: number;
  /** The authority of the built-in hub's certificate. */
  authority?: string;
  /** For an existing NATS cluster. */
  security?: NatsSecurity;
  /** What the subjects for answers begin with. */
  inbox?: string;
}

export class Hub {
  /** Told, at most once a second, how many requests so far could not be read. */
  onMalformed: (total: number) => void = () => {};
  /** How many copies are kept of the buckets and streams that it makes. */
  readonly replicas: number;
  #malformed = 0;
  #malformedNotice: NodeJS.Timeout | undefined;
  readonly #connection: NatsConnection;
  readonly #responder: Responder;
  readonly #waiting = new Set<(error: unknown) => void>();
  #sharedStore: Promise<SharedStore> | undefined;
  #connected = true;

  private constructor(connection: NatsConnection, replicas: number) {
    this.replicas = replicas;
    this.#connection = connection;
    this.#responder = new Responder(connection);
    this.closed().catch((error) => {
      for (const reject of this.#waiting) reject(error);
    });
    void (async () => {
      for await (const { type } of connection.status()) {
        if (type === "disconnect" || type === "reconnect") this.#connected = type === "reconnect";
      }
    })();
  }

  /** The URLs may hold a user and password, or a token. */
  static async connect(
    urls: string[],
    { reconnect, replicas = 1, authority, security = {}, inbox }: HubOptions,
  ): Promise<Hub> {
    const parsed = urls.map(parseNatsUrl);
    try {
      const connection = await connectTo(parsed, authority ? { ca: authority, name: HUB_NAME } : security, {
        ...(inbox && { inboxPrefix: inbox }),
        reconnect,
        maxReconnectAttempts: -1,
        reconnectTimeWait: 200,
        pingInterval: 5000,
        timeout: CALL_TIMEOUT_MS,
      });
      return new Hub(connection, replicas);
    } catch (error) {
      const code = (error as NatsError).isAuthError?.() ? "unauthorized" : "unreachable";
      // The client hides why a certificate was refused behind the word "TLS".
      const cause = (error as NatsError).chainedError ?? error;
      const hosts = parsed.map((url) => url.host).join(", ");
      throw new HeadraceError(code, `Cannot use the NATS server at ${hosts}: ${messageOf(cause)}.`);
    }
  }

  get connected(): boolean {
    return this.#connected && !this.#connection.isClosed();
  }

  get clustered(): boolean {
    return Boolean(this.#connection.info?.cluster);
  }

  async call<Request, Answer>(
    subject: string,
    call: Call<Request, Answer>,
    request: Request,
    timeout = CALL_TIMEOUT_MS,
  ): Promise<Answer> {
    const reply = await sendRequest(this.#connection, subject, JSON.stringify(request), timeout).catch(
      (error) => {
        if (error instanceof HeadraceError) throw error;
        if ((error as NatsError).code === "503")
          throw new NoResponders("unreachable", `Nobody answers "${call.name}".`);
        throw new HeadraceError("unreachable", `No answer to "${call.name}": ${messageOf(error)}.`);
      },
    );
    const { answer, error }: { answer?: unknown; error?: unknown } = JSON.parse(reply);
    if (error === undefined) return call.answer.parse(answer);
    const { code, message } = errorBodySchema.parse(error);
    throw new HeadraceError(code, message);
  }

  /** For a call that may be repeated. It is sent once more after a second, and the first answer counts. */
  callWithRetry<Request, Answer>(
    subject: string,
    call: Call<Request, Answer>,
    request: Request,
    timeout = CALL_TIMEOUT_MS,
  ): Promise<Answer> {
    let again: NodeJS.Timeout | undefined;
    return new Promise<Answer>((resolve, reject) => {
      const ask = () => this.call(subject, call, request, timeout).then(resolve, reject);
      again = setTimeout(ask, REPEAT_MS);
      void ask();
    }).finally(() => clearTimeout(again));
  }

  /** Sends a call whose answer does not matter, and may be lost. */
  notify<Request>(subject: string, _call: Call<Request, unknown>, request: Request): void {
    if (this.connected) this.#connection.publish(subject, JSON.stringify(request));
  }

  /** The hub may be lost at any moment, also just before this. Its owner learns of that from a call, or from `closed`. */
  serve<Request, Answer>(
    subject: string,
    call: Call<Request, Answer>,
    handle: (request: Request) => Answer | Promise<Answer>,
  ): void {
    if (this.#connection.isClosed()) return;
    const answer = async (text: string): Promise<object> => {
      let request: Request;
      try {
        request = call.request.parse(JSON.parse(text));
      } catch {
        this.#countMalformed();
        return { error: { code: "invalid", message: `The "${call.name}" request is malformed.` } };
      }
      try {
        return { answer: await handle(request) };
      } catch (error) {
        return {
          error: { code: error instanceof HeadraceError ? error.code : "failed", message: messageOf(error) },
        };
      }
    };
    this.#connection.subscribe(subject, {
      callback: (error, message) => {
        if (error) return;
        // If the answer cannot be sent, the caller's timeout says so.
        this.#responder.take(message, async (text) => JSON.stringify(await answer(text))).catch(() => {});
      },
    });
  }

  records(bucket: string): Promise<Records> {
    return Records.open(this.#connection, bucket, this.replicas);
  }

  ledgers(): Promise<Ledgers> {
    return Ledgers.open(this.#connection);
  }

  blobs(bucket: string): Promise<Blobs> {
    return Blobs.open(this.#connection, bucket, this.replicas);
  }

  sharedStore(): Promise<SharedStore> {
    this.#sharedStore ??= SharedStore.open(this.#connection, this.replicas).catch((error) => {
      this.#sharedStore = undefined;
      throw error;
    });
    return this.#sharedStore;
  }

  lease(replicas: number | undefined): Promise<Lease> {
    return Lease.open(this.#connection, replicas);
  }

  /** Resolves once the server has answered all that was sent before. */
  roundTrip(): Promise<void> {
    return this.#connection.flush();
  }

  /** Throws if an existing cluster lacks something that Headrace needs, and names all of that. */
  async checkRequirements(replicas: number | undefined): Promise<void> {
    const unmet = await unmetRequirements(this.#connection, replicas);
    if (unmet.length === 0) return;
    const list = unmet.map((need) => `\n- ${need}`).join("");
    throw new HeadraceError("failed", `The NATS cluster cannot be the hub. Headrace needs:${list}`);
  }

  /** Brings the streams that were made earlier to the present number of copies. */
  async replicate(): Promise<void> {
    if (!this.clustered) return;
    const manager = await this.#connection.jetstreamManager({ checkAPI: false });
    for (const stream of [STREAMS.state, STREAMS.store, STREAMS.blobs, STREAMS.ledgers])
      await explained(
        `keep ${this.replicas} copies of "${stream}"`,
        replicate(manager, stream, this.replicas),
      );
  }

  /** Rejects once the connection has closed. */
  async closed(): Promise<never> {
    await this.#connection.closed();
    throw new HeadraceError("unreachable", "The connection to the hub was lost.");
  }

  /** Rejects if the connection closes first. Unlike a race with `closed`, it leaks no listener. */
  whileOpen<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#waiting.add(reject);
      void work.then(resolve, reject).finally(() => this.#waiting.delete(reject));
      if (this.#connection.isClosed()) this.closed().catch(reject);
    });
  }

  close(): Promise<void> {
    return this.#connection.close();
  }

  #countMalformed(): void {
    this.#malformed++;
    this.#malformedNotice ??= setTimeout(() => {
      this.#malformedNotice = undefined;
      this.onMalformed(this.#malformed);
    }, 1000).unref();
  }
}
