/** A replica's way from its launch to its connection: how long that may take, and whether anything waits for it. */
import { defaultStartTimeoutMs, type GraphNode } from "../../graph/graph.ts";
import { formatDuration } from "../../graph/text/quantities.ts";

/** A program without ports keeps its dataflow running for this long, so that it can connect or do a short job. */
const HELPER_AFTER_MS = 2000;
/** A node with no `start_timeout` may be loading a model. It is given up after this long without output, or in all. */
const MAX_SILENCE_MS = 10 * 60_000;
const MAX_LOADING_MS = 60 * 60_000;

export interface StartupHost {
  title: string;
  node: Pick<GraphNode, "startTimeoutMs" | "startTimeoutGiven">;
  /** Whether the replica has yet to connect, and has to. */
  isAwaited(): boolean;
  /** The time since its last output, or since its launch. */
  silentMs(): number;
  /** Called when `connectionOptional` or `pastHelperDelay` has changed. */
  onChange(): void;
  warn(text: string): void;
  fail(detail: string): void;
  after(delayMs: number, action: () => void): void;
}

export class Startup {
  /** It has no ports and shows no sign of using the node API, so nothing waits for it to connect. */
  connectionOptional = false;
  pastHelperDelay = false;
  /** It has asked to connect, and is kept waiting until the attempt before it has ended. */
  hasLoaded = false;
  readonly #host: StartupHost;

  constructor(host: StartupHost) {
    this.#host = host;
  }

  runAsHelper(): void {
    this.connectionOptional = true;
    this.#host.onChange();
    this.#host.after(HELPER_AFTER_MS, () => {
      this.pastHelperDelay = true;
      this.#host.onChange();
    });
  }

  /** Call it at the launch. A `portless` program that does not connect in time becomes a helper, and any other fails. */
  limit(portless: boolean): void {
    const { title, node, warn, fail } = this.#host;
    const late = `${title} did not connect within ${formatDuration(node.startTimeoutMs)}.`;
    if (portless) {
      this.#ifAwaitedAfter(node.startTimeoutMs, () => {
        warn(`${late} It has no ports, so it goes on as a helper.`);
        this.runAsHelper();
      });
    } else if (node.startTimeoutGiven || node.startTimeoutMs !== defaultStartTimeoutMs) {
      const advice = 'It must call Node.init(); if it needs longer to get there, raise its "start_timeout".';
      this.#ifAwaitedAfter(node.startTimeoutMs, () => fail(`${late} ${advice}`));
    } else this.#waitWhileLoading();
  }

  #waitWhileLoading(): void {
    const { title, silentMs, fail } = this.#host;
    const giveUp = (cause: string): void =>
      fail(
        `${title} ${cause}. It must call Node.init(); if it needs longer to get there, give it a "start_timeout".`,
      );
    const checkSilence = (): void => {
      const left = MAX_SILENCE_MS - silentMs();
      if (left > 0) this.#ifAwaitedAfter(left, checkSilence);
      else giveUp(`has not connected, and has written nothing for ${formatDuration(MAX_SILENCE_MS)}`);
    };
    checkSilence();
    this.#ifAwaitedAfter(MAX_LOADING_MS, () =>
      giveUp(`did not connect within ${formatDuration(MAX_LOADING_MS)}`),
    );
  }

  #ifAwaitedAfter(delayMs: number, action: () => void): void {
    this.#host.after(delayMs, () => !this.hasLoaded && this.#host.isAwaited() && action());
  }
}
