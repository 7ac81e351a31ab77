/** The daemon's side of the connection to one node: it keeps what the node has reported, and sends it requests. */

import { HeadraceError } from "../../graph/errors.ts";
import type { DeadLetterProgress } from "../../mesh/protocol/dead-letters.ts";
import type { ReplicaReport } from "../../mesh/protocol/machine.ts";
import type { FromNode, Injection, LiveConfig, ParamCheck, Setup } from "../../mesh/protocol/node.ts";
import type { Readings } from "../../mesh/protocol/readings.ts";
import { emptyReadings } from "../../mesh/protocol/readings.ts";
import type { Caller } from "../node-rpc/node-socket.ts";
import type { CallHandler } from "../node-rpc/rpc-router.ts";
import type { ReplicaOutput } from "./replica-output.ts";

/** A node reports several times a second, so a longer gap means that its event loop was blocked. */
const PAUSE_MS = 1500;

type Reply = Extract<FromNode, { type: "injected" | "paramsChecked" }>;

export class NodeConnection {
  readonly caller: Caller;
  /** Whether the node's outgoing edges are connected. */
  ready = false;
  parked = false;
  stopsDataflow = false;
  types: ReplicaReport["types"];
  handling: ReplicaReport["handling"];
  /** The progress on dead letters that the coordinator has yet to act on. */
  letters: DeadLetterProgress[] = [];
  readonly results: NonNullable<ReplicaReport["results"]> = [];
  readonly #replicaOutput: ReplicaOutput;
  readonly #answer: CallHandler;
  readonly #requests = new Map<number, (reply: Reply | undefined) => void>();
  #lastRequest = 0;
  #readings = emptyReadings();
  #malformed = 0;
  #heardAt = 0;
  #responsiveSince = 0;

  constructor(caller: Caller, setup: Setup, replicaOutput: ReplicaOutput, answer: CallHandler) {
    this.#answer = answer;
    this.caller = caller;
    this.#replicaOutput = replicaOutput;
    caller.send({ type: "setup", setup });
    void caller.gone.then(() => {
      for (const settle of this.#requests.values()) settle(undefined);
    });
  }

  /** A copy, which the caller may add to. */
  get readings(): Readings {
    const { streams, silentMs, heldMs, outputs, malformed } = this.#readings;
    const maps = {
      streams: { ...streams },
      silentMs: { ...silentMs },
      heldMs: { ...heldMs },
      outputs: { ...outputs },
    };
    return { ...this.#readings, ...maps, malformed: malformed + this.#malformed };
  }

  get responsiveMs(): number {
    const now = performance.now();
    return now - this.#heardAt < PAUSE_MS ? now - this.#responsiveSince : 0;
  }

  tell(liveConfig: LiveConfig): void {
    const { condemned = [], retries = [] } = liveConfig.letters ?? {};
    const open = [...condemned.filter(({ stored }) => !stored), ...retries];
    this.letters = this.letters.filter(({ id }) => open.some((letter) => letter.id === id));
    this.caller.send({ type: "situation", situation: liveConfig });
  }

  async inject(injection: Injection): Promise<void> {
    const reply = await this.#ask({ type: "inject", ...injection });
    if (!reply) throw new HeadraceError("failed", "The node ended before it sent the message.");
    if (reply.error !== undefined) throw new HeadraceError("failed", reply.error);
  }

  /** Rejects if the node refuses the values. Resolves to whether it must restart to read them. */
  async checkParams(check: ParamCheck): Promise<boolean> {
    const reply = await this.#ask({ type: "checkParams", ...check });
    if (reply?.type !== "paramsChecked")
      throw new HeadraceError("conflict", "The node ended before it had checked the parameter.");
    if (reply.error !== undefined) throw new HeadraceError("invalid", reply.error);
    return reply.restart;
  }

  /** Resolves to undefined if the node goes away first. */
  #ask(request: ({ type: "inject" } & Injection) | ({ type: "checkParams" } & ParamCheck)) {
    const id = ++this.#lastRequest;
    this.caller.send({ ...request, id });
    return new Promise<Reply | undefined>((resolve) => this.#requests.set(id, resolve)).finally(() =>
      this.#requests.delete(id),
    );
  }

  onMessage(message: FromNode | undefined): void {
    switch (message?.type) {
      case "ready":
        this.ready = true;
        this.types = message.types;
        break;
      case "parked":
        this.parked = true;
        break;
      case "handling":
        this.handling = message.message;
        break;
      case "letter":
        this.letters.push({ id: message.id, news: message.news });
        break;
      case "result":
        this.results.push({ operator: message.operator, value: message.value });
        break;
      case "readings": {
        const now = performance.now();
        if (now - this.#heardAt >= PAUSE_MS) this.#responsiveSince = now;
        this.#heardAt = now;
        this.#readings = message.readings;
        break;
      }
      case "spans":
        this.#replicaOutput.spans(message.spans);
        break;
      case "timings":
        this.#replicaOutput.timings(message.snapshot);
        break;
      case "log": {
        const { type: _, ...statement } = message;
        this.#replicaOutput.write("log", [statement]);
        break;
      }
      case "injected":
      case "paramsChecked":
        this.#requests.get(message.id)?.(message);
        break;
      case "stopDataflow":
        this.stopsDataflow = true;
        break;
      case "call":
        this.#answer(message);
        break;
      case "pulse":
      case "goodbye":
        break;
      default:
        this.#malformed++;
    }
  }
}
