/** The coordinator's HTTP API, as typed calls. Every failure is a `HeadraceError`. */
import { createReadStream } from "node:fs";
import { type IncomingMessage, request } from "node:http";
import type { Socket } from "node:net";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { z } from "zod";
import { HeadraceError, messageOf, systemCodeOf } from "../../graph/errors.ts";
import type { Graph } from "../../graph/graph.ts";
import * as api from "../protocol/api.ts";
import { type LatencyReport, latencyReportSchema } from "../protocol/inspect/latency.ts";
import {
  type Publication,
  type TapPage,
  type TapRequest,
  type Topic,
  tapPageSchema,
  topicSchema,
} from "../protocol/inspect/topics.ts";
import { type LogPage, type LogRequest, logPageSchema } from "../protocol/logs.ts";
import { addressesIn, formatAddress, parseAddress } from "../system/address.ts";
import { Dialler, tlsIsOff } from "./dial.ts";
import { type Access, checkToken } from "./discovery.ts";

const CONNECT_TIMEOUT_MS = 5000;
const SILENCE_TIMEOUT_MS = 60_000;
const SEARCH_TIMEOUT_MS = 2000;
const UPGRADE_REQUIRED = 426;

/** A stream, or JSON, which may depend on the connection that carries it. */
type Body = object | ((socket: Socket) => object);

/** Dataflows are named by their name, which means the newest of that name, or by their id. */
export class Client {
  readonly access: Access;
  /** One client for each address, if there are several. */
  readonly #each = new Map<string, Client>();
  #dialler: Dialler | undefined;

  constructor(access: Access) {
    checkToken(access.token);
    this.access = access;
  }

  machines(): Promise<api.MachineStatus[]> {
    return this.call("GET", "machines", z.array(api.machineStatusSchema));
  }

  plan(graph: Graph): Promise<api.Plan> {
    return this.call("POST", "plan", api.planSchema, { graph });
  }

  /** Uploads a packed bundle, unless the cluster already has it. */
  async upload(digest: string, file: string): Promise<void> {
    const answer = z.object({ stored: z.boolean() });
    const { stored } = await this.call("GET", `bundles/${digest}`, answer);
    if (!stored) await this.call("PUT", `bundles/${digest}`, answer, createReadStream(file));
  }

  /** Returns once the dataflow is placed; it is still pending then. */
  start(start: api.StartRequest): Promise<api.DataflowStatus> {
    return this.call("POST", "dataflows", api.dataflowStatusSchema, start);
  }

  list(): Promise<api.DataflowSummary[]> {
    return this.call("GET", "dataflows", z.array(api.dataflowSummarySchema));
  }

  status(dataflow: string): Promise<api.DataflowStatus> {
    return this.call("GET", pathOf(dataflow), api.dataflowStatusSchema);
  }

  /** Returns the status once its state is no longer `state`, or after about a second. */
  statusAfter(dataflow: string, state: api.DataflowState): Promise<api.DataflowStatus> {
    return this.call("GET", `${pathOf(dataflow)}?after=${state}`, api.dataflowStatusSchema);
  }

  /** Asks for the stop; the dataflow ends a little later. */
  stop(dataflow: string, graceMs?: number): Promise<api.DataflowStatus> {
    return this.call("POST", `${pathOf(dataflow)}/stop`, api.dataflowStatusSchema, { graceMs });
  }

  /** Makes a running dataflow match a graph. It returns what differs, which then takes effect. */
  async apply(dataflow: string, request: z.input<typeof api.applyRequestSchema>): Promise<api.Change[]> {
    return (await this.call("POST", `${pathOf(dataflow)}/apply`, api.changesSchema, request)).changes;
  }

  logs(dataflow: string, query: LogRequest): Promise<LogPage> {
    return this.call("POST", `${pathOf(dataflow)}/logs`, logPageSchema, query);
  }

  latency(dataflow: string): Promise<LatencyReport> {
    return this.call("GET", `${pathOf(dataflow)}/latency`, latencyReportSchema);
  }

  topics(dataflow: string): Promise<Topic[]> {
    return this.call("GET", `${pathOf(dataflow)}/topics`, z.array(topicSchema));
  }

  /** Takes what a tap has gathered. The first call opens it. */
  tap(dataflow: string, request: TapRequest): Promise<TapPage> {
    return this.call("POST", `${pathOf(dataflow)}/tap`, tapPageSchema, request);
  }

  untap(dataflow: string, request: TapRequest): Promise<null> {
    return this.call("POST", `${pathOf(dataflow)}/untap`, z.null(), request);
  }

  publish(dataflow: string, publication: Publication): Promise<null> {
    return this.call("POST", `${pathOf(dataflow)}/publish`, z.null(), publication);
  }

  /** The ticket of a dynamic node that waits to be started. */
  ticket(node: string, dataflow?: string): Promise<api.Ticket> {
    return this.call("POST", "tickets", api.ticketSchema, { node, dataflow });
  }

  async call<T>(method: string, path: string, schema: z.ZodType<T>, body?: object): Promise<T> {
    const response = await this.open(method, path, body);
    const answer = schema.safeParse(await this.#json(response));
    if (answer.success) return answer.data;
    throw this.#stranger();
  }

  /** Makes a request, and returns its successful response unread. */
  async open(method: string, path: string, body?: Body): Promise<IncomingMessage> {
    return (await this.#active()).#send(method, path, body, SILENCE_TIMEOUT_MS);
  }

  /** Where a browser finds the active coordinator. Whether that takes TLS is known only after a call. */
  async origin(): Promise<string> {
    const client = await this.#active();
    return `${client.#dialler?.secure ? "https" : "http"}://${formatAddress(parseAddress(client.access.address))}`;
  }

  async #active(): Promise<Client> {
    const addresses = addressesIn(this.access.address);
    return addresses.length > 1 ? this.#findActive(addresses) : this;
  }

  /**
   * All addresses are probed at once, so that one that hangs delays nothing, and the real request is sent only once.
   */
  async #findActive(addresses: string[]): Promise<Client> {
    const found = new AbortController();
    const ask = async (address: string): Promise<Client> => {
      const client = this.#each.get(address) ?? new Client({ ...this.access, address });
      this.#each.set(address, client);
      const response = await client.#send("GET", "active", undefined, SEARCH_TIMEOUT_MS, found.signal);
      response.destroy();
      return client;
    };
    try {
      return await Promise.any(addresses.map(ask));
    } catch (error) {
      const errors: HeadraceError[] = (error as AggregateError).errors;
      const lines = errors.map(({ message }, index) => `\n  ${addresses[index]}: ${message}`);
      // A coordinator that is only unreachable may come back, so that error counts above the others.
      const { code } = errors.find(({ code }) => code === "unreachable") ?? (errors[0] as HeadraceError);
      throw new HeadraceError(code, `No coordinator is active.${lines.join("")}`);
    } finally {
      found.abort();
    }
  }

  async #send(
    method: string,
    path: string,
    body: Body | undefined,
    silenceMs: number,
    signal?: AbortSignal,
  ): Promise<IncomingMessage> {
    const address = parseAddress(this.access.address);
    this.#dialler ??= new Dialler(address, this.access.token);
    const dialler = this.#dialler;
    const wasSecure = dialler.secure;
    const socket = await dialler.dial(Math.min(CONNECT_TIMEOUT_MS, silenceMs), signal).catch((error) => {
      throw error instanceof HeadraceError ? error : this.#unreachable(error);
    });
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const outgoing = request({
        ...address,
        method,
        path: `/api/v1/${path}`,
        headers: { authorization: `Bearer ${this.access.token}` },
        createConnection: () => socket,
        signal,
      });
      outgoing.setTimeout(silenceMs, () => outgoing.destroy(new Error("it did not answer")));
      outgoing.on("response", resolve).on("error", (error) => reject(this.#unreachable(error)));
      if (body instanceof Readable) body.on("error", reject).pipe(outgoing);
      else outgoing.end(body && JSON.stringify(typeof body === "function" ? body(socket) : body));
    });
    // What looks like loopback may be a port that is forwarded, as into a container.
    if (
      response.statusCode === UPGRADE_REQUIRED &&
      !wasSecure &&
      !tlsIsOff() &&
      !(body instanceof Readable)
    ) {
      response.destroy();
      dialler.secure = true;
      return this.#send(method, path, body, silenceMs, signal);
    }
    if (response.statusCode === 200) return response;
    const refusal = api.errorBodySchema.safeParse(await this.#json(response));
    throw refusal.success ? new HeadraceError(refusal.data.code, refusal.data.message) : this.#stranger();
  }

  async #json(response: IncomingMessage): Promise<unknown> {
    const body = await text(response).catch((error) => Promise.reject(this.#unreachable(error)));
    try {
      return JSON.parse(body);
    } catch {
      throw this.#stranger();
    }
  }

  #unreachable(error: unknown): HeadraceError {
    const cause = systemCodeOf(error) === "ECONNREFUSED" ? "nothing listens there" : messageOf(error);
    return new HeadraceError(
      "unreachable",
      `Cannot reach the coordinator at ${this.access.address}: ${cause}.`,
    );
  }

  #stranger(): HeadraceError {
    const message = `What answers at ${this.access.address} is not a Headrace coordinator of a compatible version.`;
    return new HeadraceError("failed", message);
  }
}

function pathOf(dataflow: string): string {
  return `dataflows/${encodeURIComponent(dataflow)}`;
}
