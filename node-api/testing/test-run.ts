/** One run of a node under test: a real `Session`, whose daemon is in memory and whose edges lead to the test. */
import { AsyncLocalStorage } from "node:async_hooks";
import { HeadraceError } from "../../graph/errors.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import type { FromNode } from "../../mesh/protocol/node.ts";
import { DEFINITION, type Definition, type Operator } from "../runtime/operator-host/definition.ts";
import { host } from "../runtime/operator-host/host.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";
import { Session } from "../runtime/session.ts";
import { MemoryDaemon, unusedLink } from "./memory-daemon.ts";
import { setupFor } from "./setup.ts";
import { TestEdges } from "./test-edges.ts";
import type { EncodedMessage, RunReport, RunRequest } from "./transfer.ts";

const STOP_GRACE_MS = 60_000;
/** How the runtime's warning of a state that it cannot save ends. */
const NOT_SAVED = " A restart will not bring it back.";

/** Tests may run at the same time, so `Node.init` joins the run within which it is called. */
const currentRun = new AsyncLocalStorage<TestRun>();

export class TestRun {
  /** Called when the node has closed, which may be as its process exits. */
  onClosed = (): void => {};
  readonly #request: RunRequest;
  readonly #report: RunReport = {
    outputs: [],
    emitsRecords: false,
    messages: [],
    state: undefined,
    result: undefined,
  };
  #daemon: MemoryDaemon | undefined;
  #edges: TestEdges | undefined;
  #instance: OperatorInstance | undefined;
  #collected = 0;
  /** It fails the run even if the node has caught it. */
  #failure: unknown;

  constructor(request: RunRequest) {
    this.#request = request;
  }

  /** Runs an operator to its end. */
  async host(operator: Operator): Promise<void> {
    const session = await this.connect(operator[DEFINITION]);
    try {
      await host(session, [{ id: "", params: this.#request.params, priority: 0, operator }]);
    } catch (error) {
      throw (error instanceof HeadraceError && error.cause) || error;
    }
  }

  /** Runs a custom node, and closes it as the end of its process would. */
  async call(main: () => unknown): Promise<void> {
    Session.standIn ??= () => currentRun.getStore()?.connect();
    await currentRun.run(this, main);
    if (!this.#instance)
      throw new HeadraceError("invalid", "The function has returned without awaiting Node.init().");
    this.#instance.inbox.finish();
    await this.#instance.session.close();
  }

  /** A custom node has no definition. */
  async connect(definition?: Definition): Promise<Session> {
    if (this.#daemon) throw new HeadraceError("invalid", "A node under test may call Node.init() only once.");
    const { state } = this.#request;
    if (!definition && state && state.shape !== "map")
      throw new HeadraceError("invalid", 'The "state" of a custom node is a Map.');
    const setup = setupFor(this.#request, definition);
    this.#report.outputs = setup.node.outputs;
    this.#report.emitsRecords = definition?.emitsRecords === true;
    this.#daemon = new MemoryDaemon(setup, state, { message: this.#onMessage, refuse: this.#refuse });
    const session = await Session.open(this.#daemon.connection, unusedLink);
    this.#edges = new TestEdges(session, this.#collect);
    const addInstance = session.addInstance.bind(session);
    session.addInstance = (...given) => {
      this.#instance = addInstance(...given);
      this.#instance.queries.ask = (name) => Promise.reject(this.#refuse(`The query "${name}"`));
      return this.#instance;
    };
    return session;
  }

  /** Call it once the node has closed. It throws if the node has done what a test refuses. */
  report(): RunReport {
    if (this.#failure) throw this.#failure;
    return { ...this.#report, state: this.#daemon?.savedState };
  }

  /** Releases the session's timers, and fails whatever still waits on it. */
  dispose(): void {
    (this.#instance?.session as Session | undefined)?.fail("its test has ended");
    this.#daemon?.close();
  }

  readonly #onMessage = (message: FromNode): void => {
    if (message.type === "ready") void this.#start();
    else if (message.type === "result") this.#report.result = message.value;
    else if (message.type === "stopDataflow") this.#stop();
    else if (message.type === "goodbye" && message.code === 0) this.onClosed();
    else if (message.type === "log") this.#log(message);
  };

  async #start(): Promise<void> {
    try {
      await this.#edges?.feed(this.#request.messages);
      this.#daemon?.configure({ started: true });
    } catch (error) {
      this.#daemon?.close(error);
    }
  }

  #stop(): void {
    // A real stop arrives between two of the node's steps, and never within one.
    setImmediate(() => this.#daemon?.configure({ stop: { graceMs: STOP_GRACE_MS, failed: false } }));
  }

  #log({ level, text, fields }: FromNode & { type: "log" }): void {
    if (text.endsWith(NOT_SAVED)) {
      const advice = 'If the node need not survive a restart, test it with "saveState: false".';
      this.#failure ??= new HeadraceError("invalid", `${text.slice(0, -NOT_SAVED.length)} ${advice}`);
    } else console[level](text, ...(fields ? [fields] : []));
  }

  readonly #collect = (message: EncodedMessage): void => {
    const { stopAfter } = this.#request;
    this.#report.messages.push(message);
    if (this.#collected >= stopAfter) return;
    this.#collected += this.#report.emitsRecords ? new Payload(message.body).recordCount : 1;
    if (this.#collected >= stopAfter) this.#stop();
  };

  readonly #refuse = (feature: string): Error => {
    const error = new HeadraceError(
      "invalid",
      `${feature} needs a cluster, and runNode has none. Test this node in a dataflow.`,
    );
    this.#failure ??= error;
    return error;
  };
}
