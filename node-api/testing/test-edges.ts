/** The test's ends of a node's edges: they feed its inputs, and collect from its outputs. */
import { setImmediate as nextTurn } from "node:timers/promises";
import type { EdgeContext } from "../../mesh/edge/context.ts";
import { Inlet } from "../../mesh/edge/receive/inlet.ts";
import { Outputs } from "../../mesh/edge/send/outputs.ts";
import type { EdgeSpec } from "../../mesh/protocol/edge-spec.ts";
import type { Session } from "../runtime/session.ts";
import { TEST } from "./setup.ts";
import type { EncodedMessage } from "./transfer.ts";

const ignore = (): void => {};

export class TestEdges {
  readonly #session: Session;
  readonly #context: EdgeContext;
  /** The node's own ends of its inputs, by name. */
  readonly #nodeInlets = new Map<string, Inlet>();

  constructor(session: Session, collect: (message: EncodedMessage) => void) {
    this.#session = session;
    this.#context = { ...session.edgeContext, node: TEST, news: undefined };
    for (const spec of session.setup.edges) if (spec.to.node === TEST) this.#collectFrom(spec, collect);
    const openInlet = session.openInlet.bind(session);
    session.openInlet = (input, ...rest) => {
      const inlet = openInlet(input, ...rest);
      this.#nodeInlets.set(input, inlet);
      return inlet;
    };
  }

  /** Resolves once every message waits in the node's queues, in this order, and every input is closed behind them. */
  async feed(messages: EncodedMessage[]): Promise<void> {
    const { setup, tracer, daemon } = this.#session;
    const names = [...this.#nodeInlets.keys()];
    // A lossy sender needs no credit, so all can be queued however large it is. It drops nothing here, since each
    // message has arrived before the next is sent.
    const edges = setup.edges.map((spec) => ({ ...spec, lossy: true }));
    const outputs = new Outputs(this.#context, names, edges, { change: ignore, hint: ignore });
    const until = async (condition: () => boolean): Promise<void> => {
      // The loopback delivers in a microtask, so a whole turn is seldom needed.
      await Promise.resolve();
      while (!condition() && !daemon.failure) {
        outputs.tick();
        await nextTurn();
      }
    };
    await until(() => outputs.live);
    for (const { port, body, metadata } of messages) {
      const [outlet, inlet] = [outputs.find(port), this.#nodeInlets.get(port)];
      if (!outlet || !inlet) throw new Error(`The input "${port}" was never opened.`);
      const { depth } = inlet;
      const { traceparent, tracestate } = tracer.beginSend(outlet, body.length);
      await outlet.send(body, { sentAt: 0, traceparent, tracestate, metadata });
      await until(() => inlet.depth > depth);
    }
    outputs.close();
    await until(() => [...this.#nodeInlets.values()].every(({ receivedAll }) => receivedAll));
  }

  #collectFrom(spec: EdgeSpec, collect: (message: EncodedMessage) => void): void {
    const change = (): void => {
      for (let next = inlet.take(0); next; next = inlet.take(0)) {
        const { body, envelope } = next.message;
        collect({ port: spec.from.output, body: new Uint8Array(body), metadata: envelope.metadata });
        next.receiver.settle(next.message, true);
      }
      inlet.flush();
    };
    const inlet = new Inlet(this.#context, spec, { change, lost: ignore });
  }
}
