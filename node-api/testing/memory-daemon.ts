/** Takes the place of a node's daemon and of its link to NATS. It keeps the ledger and the store in memory. */
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import type { Link } from "../../mesh/nats/link.ts";
import type { FromNode, LiveConfig, Setup } from "../../mesh/protocol/node.ts";
import type { AnswerOf, CallName, RequestOf, WireEntry } from "../../mesh/protocol/node-calls.ts";
import type { DaemonConnection } from "../runtime/daemon-client/daemon-connection.ts";
import {
  applyCommit,
  COMMIT_VERSION,
  type Commit,
  noProgress,
  type Restored,
} from "../runtime/state/commit.ts";
import { serialize } from "../runtime/state/encoding/serialize.ts";
import type { Image } from "../runtime/state/saved-state.ts";

/** The public members of a class, which its stand-in must have too. */
type Members<Class> = Pick<Class, keyof Class>;
type Calls = { [Name in CallName]?: (request: RequestOf<Name>) => AnswerOf<Name> };

const ignore = (): void => {};

/** Every edge of a node under test is on the loopback, so nothing is published. */
export const unusedLink = {
  reads: 0,
  isBehind: () => false,
  publish: ignore,
  subscribe: () => ignore,
  flush: ignore,
  close: ignore,
} satisfies Members<Link> as Members<Link> as Link;

export interface DaemonEvents {
  message(message: FromNode): void;
  /** The node has asked for something that needs a cluster. Returns the error for it. */
  refuse(feature: string): Error;
}

export class MemoryDaemon implements Members<DaemonConnection> {
  readonly setup: Promise<Setup>;
  readonly congested = false;
  liveConfig: LiveConfig;
  failure: HeadraceError | undefined;
  onChange = ignore;
  onInject: DaemonConnection["onInject"] = () => undefined;
  onCheckParams: DaemonConnection["onCheckParams"] = () => false;
  readonly onNotice = () => ignore;
  readonly flush = ignore;
  readonly block = ignore;
  readonly #events: DaemonEvents;
  readonly #initialState: Image | undefined;
  readonly #committed = new Map<string, Restored>();
  readonly #store = new Map<string, WireEntry>();
  /** Keeps the process alive while the node waits, as the socket to a daemon would. */
  readonly #keepAlive = setInterval(ignore, 2 ** 30).unref();
  #parts: Buffer[] = [];
  #appends = 0;
  #revision = 0;
  #holds = 0;

  constructor(setup: Setup, initialState: Image | undefined, events: DaemonEvents) {
    this.setup = Promise.resolve(setup);
    this.liveConfig = {
      started: false,
      stop: null,
      edges: setup.edges,
      lives: [],
      sent: {},
      clockOffset: 0,
      taps: [],
    };
    this.#initialState = initialState;
    this.#events = events;
  }

  get connection(): DaemonConnection {
    return this as Members<DaemonConnection> as DaemonConnection;
  }

  /** The state that a restart would bring back. */
  get savedState(): Image | undefined {
    return this.#committed.get("")?.image;
  }

  configure(change: Partial<LiveConfig>): void {
    this.liveConfig = { ...this.liveConfig, ...change };
    this.onChange();
  }

  send(message: FromNode): void {
    this.#events.message(message);
  }

  async call<Name extends CallName>(name: Name, request: RequestOf<Name>): Promise<AnswerOf<Name>> {
    if (this.failure) throw this.failure;
    const answer: Calls[Name] = this.#calls[name];
    if (answer) return answer(request);
    throw this.#events.refuse(name === "storeChanges" ? "A watch on the store" : `The call "${name}"`);
  }

  hold(): void {
    if (this.#holds++ === 0) this.#keepAlive.ref();
  }

  readonly letGo = (): void => {
    if (--this.#holds === 0) this.#keepAlive.unref();
  };

  close(cause: unknown = "The test of this node has ended."): void {
    clearInterval(this.#keepAlive);
    this.failure ??= new HeadraceError("unreachable", messageOf(cause));
    this.onChange();
  }

  readonly #calls: Calls = {
    ledgerRead: ({ from }) =>
      this.#initialState && from === 1
        ? [{ seq: 1, first: true, last: true, data: commitOf(this.#initialState) }]
        : [],
    ledgerAppend: ({ first, last, data }) => {
      if (first) this.#parts = [];
      this.#parts.push(Buffer.from(data, "base64"));
      if (last) applyCommit(this.#committed, Buffer.concat(this.#parts));
      return ++this.#appends;
    },
    storeRead: ({ key }) => this.#store.get(key) ?? { key, value: null, revision: 0 },
    storeWrite: ({ key, value, ifRevision }) => {
      if (ifRevision !== undefined && ifRevision !== (this.#store.get(key)?.revision ?? 0)) return null;
      const revision = ++this.#revision;
      if (value === null) this.#store.delete(key);
      else this.#store.set(key, { key, value, revision });
      return revision;
    },
    storeKeys: ({ prefix }) => [...this.#store.keys()].filter((key) => key.startsWith(prefix)).sort(),
  };
}

/** A commit that holds this state, in base64. */
function commitOf({ shape, entries }: Image): string {
  const unit = { progress: noProgress(), state: { shape, changes: [...entries] }, messages: [] };
  const commit: Commit = { version: COMMIT_VERSION, whole: true, units: new Map([["", unit]]) };
  return Buffer.from(serialize(commit)).toString("base64");
}
