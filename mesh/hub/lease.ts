/** The lease that makes one coordinator the active one: a key that expires unless its holder writes it again. */
import { randomUUID } from "node:crypto";
import type { JetStreamManager, KV, NatsConnection } from "nats";
import { z } from "zod";
import { codeOf, NO_MESSAGE } from "./error-codes.ts";
import { explained } from "./storage.ts";

const LEASE_MS = 3000;
const BUCKET = "headrace-lease";
const STREAM = `KV_${BUCKET}`;
const KEY = "coordinator";
const NOT_CLUSTERED = 10074;
const NO_PEERS = 10005;

const holderSchema = z.object({ id: z.string(), name: z.string(), tokenDigest: z.string() });
type Holder = z.infer<typeof holderSchema>;

export class Lease {
  /** How many copies the hub keeps of it, and is to keep of everything else. */
  readonly replicas: number;
  readonly #manager: JetStreamManager;
  readonly #bucket: KV;
  readonly #id = randomUUID();
  #revision = 0;
  #until = 0;

  private constructor(manager: JetStreamManager, bucket: KV, replicas: number) {
    this.#manager = manager;
    this.#bucket = bucket;
    this.replicas = replicas;
  }

  /** With no `replicas`, there are three if the hub has the servers for them. */
  static open(connection: NatsConnection, replicas: number | undefined): Promise<Lease> {
    const open = async (copies: number): Promise<Lease> => {
      const manager = await connection.jetstreamManager({ timeout: 1000 });
      const client = connection.jetstream({ timeout: 1000 });
      const bucket = await client.views.kv(BUCKET, { history: 1, ttl: LEASE_MS, replicas: copies });
      await replicate(manager, STREAM, copies);
      return new Lease(manager, bucket, copies);
    };
    const wanted = replicas ?? (connection.info?.cluster ? 3 : 1);
    const opening = open(wanted).catch((error) => {
      // A cluster with a server down is not a small cluster: it is waited for.
      const small = [NOT_CLUSTERED, NO_PEERS].includes(codeOf(error)) && !/offline/.test(error.message);
      return small && replicas === undefined ? open(1) : Promise.reject(error);
    });
    return explained(`open "${BUCKET}" (copies: ${wanted})`, opening);
  }

  /**
   * Whether this coordinator holds the lease. The time counts from before the write was sent, so it ends here before
   * it does on the hub.
   */
  get held(): boolean {
    return performance.now() < this.#until;
  }

  /** Takes or renews the lease. Returns the holder if that is somebody else. */
  async claim(claimant: Omit<Holder, "id">): Promise<Holder | undefined> {
    const reading = this.#manager.streams
      .getMessage(STREAM, { last_by_subj: `$KV.${BUCKET}.${KEY}` })
      .catch((error) => (codeOf(error) === NO_MESSAGE ? undefined : Promise.reject(error)));
    const last = await explained("read the coordinators' lease", reading);
    const holder = last && holderSchema.parse(last.json());
    if (holder && holder.id !== this.#id) {
      this.#until = 0;
      return holder;
    }
    const sentAt = performance.now();
    const text = JSON.stringify({ version: 1, id: this.#id, ...claimant });
    const writing = this.#bucket.put(KEY, text, { previousSeq: last?.seq ?? 0 });
    this.#revision = await explained("write the coordinators' lease", writing);
    this.#until = sentAt + LEASE_MS;
    return undefined;
  }

  /** Gives the lease up, so that a standby need not wait for it to expire. */
  async release(): Promise<void> {
    if (!this.held) return;
    this.#until = 0;
    await this.#manager.streams.purge(STREAM, { seq: this.#revision + 1 }).catch(() => {});
  }
}

/** For a stream that was made when the hub was smaller, or with another `--replicas`. */
export async function replicate(manager: JetStreamManager, stream: string, replicas: number): Promise<void> {
  const { config } = await manager.streams.info(stream);
  if (config.num_replicas !== replicas) await manager.streams.update(stream, { num_replicas: replicas });
}
