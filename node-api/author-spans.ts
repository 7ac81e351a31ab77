/**
 * Makes `@opentelemetry/api` work in a node with no set-up: the author's spans nest under the handler's, and
 * leave with Headrace's own. The SDK is loaded only once the author asks for a tracer.
 */
import { AsyncLocalStorage } from "node:async_hooks";
import { createRequire } from "node:module";
import * as api from "@opentelemetry/api";
import type * as sdk from "@opentelemetry/sdk-trace";
import { formatTraceparent, type TraceContext } from "../mesh/telemetry/context.ts";
import type { Span } from "../mesh/telemetry/span.ts";
import type { Activity, Tracer } from "../mesh/telemetry/tracer.ts";
import { attributesOf, HandlerSpan } from "./handler-span.ts";

const KINDS: Span["kind"][] = ["internal", "server", "client", "producer", "consumer"];

/** An author's `context.with` overrides the event that is being handled. Until the first, this costs nothing. */
const scopes = new AsyncLocalStorage<api.Context>();
let node: { tracer: Tracer; current(): Activity | undefined } | undefined;
let provider: api.TracerProvider | undefined;
let installed = false;

type Handler = { activity: Activity | undefined };
const handlers = new AsyncLocalStorage<Handler>();
let latestHandler: Handler | undefined;
let shared = false;

/** The API lets only the first caller register, so an SDK that the author has started already stays in charge. */
export function installAuthorSpans(): void {
  if (installed) return;
  installed = true;
  api.context.setGlobalContextManager(contextManager);
  api.trace.setGlobalTracerProvider({
    getTracer(...identity) {
      provider ??= loadProvider();
      return provider.getTracer(...identity);
    },
  });
}

/** `current` gives the handling of the present event. Where several are handled at once, `followWork` tells. */
export function adoptAuthorSpans(tracer: Tracer, current?: () => Activity | undefined): void {
  // A node that runs a dataflow of its own keeps its spans.
  if (node && process.env.HEADRACE_SOCKET) return;
  installAuthorSpans();
  node = { tracer, current: current ?? (() => (handlers.getStore() ?? latestHandler)?.activity) };
  shared = current === undefined;
}

/** Runs one operator's callback. Following it across `await` has a cost, which only authors who trace pay. */
export function followWork<T>(handler: Handler, callback: () => T): T {
  latestHandler = handler;
  return shared && provider ? handlers.run(handler, callback) : callback();
}

export function activeAuthorSpan(): TraceContext | undefined {
  const scope = scopes.getStore();
  const active = scope && api.trace.getSpanContext(scope);
  if (!active || !api.isSpanContextValid(active)) return undefined;
  const traceparent = formatTraceparent(active.traceId, active.spanId, (active.traceFlags & 1) === 1);
  // Both become headers. The API allows ids in upper case, and checks nothing that is set in the state.
  const state = active.traceState?.serialize() ?? "";
  return { traceparent: traceparent.toLowerCase(), tracestate: /^[ -~]+$/.test(state) ? state : undefined };
}

const contextManager: api.ContextManager = {
  active() {
    const scope = scopes.getStore();
    const activity = scope ? undefined : node?.current();
    if (!node || !activity) return scope ?? api.ROOT_CONTEXT;
    activity.continued = true;
    return api.trace.setSpan(api.ROOT_CONTEXT, new HandlerSpan(activity, node.tracer.clock));
  },
  with: (context, callback, self, ...args) => scopes.run(context, () => callback.apply(self as never, args)),
  bind<T>(context: api.Context, target: T): T {
    if (typeof target !== "function") return target;
    return function (this: unknown, ...args: unknown[]) {
      return scopes.run(context, () => target.apply(this, args));
    } as T;
  },
  enable: () => contextManager,
  disable: () => contextManager,
};

function loadProvider(): api.TracerProvider {
  const { TracerProvider, SamplingDecision }: typeof sdk = createRequire(import.meta.url)(
    "@opentelemetry/sdk-trace",
  );
  const sampler: sdk.Sampler = {
    shouldSample(context, traceId) {
      const parent = api.trace.getSpanContext(context);
      const inherited = parent && (parent.traceFlags & 1) === 1;
      const sampled = node?.tracer.sample(traceId, inherited, node.tracer.clock.now());
      return { decision: sampled ? SamplingDecision.RECORD_AND_SAMPLED : SamplingDecision.NOT_RECORD };
    },
  };
  /** From the SDK's times, which start from whole milliseconds of this machine's clock, to cluster time. */
  const shifts = new WeakMap<object, number>();
  const processor: sdk.SpanProcessor = {
    onStart(span) {
      const start = millisecondsOf(span.startTime);
      const backdated = Math.abs(Date.now() - start) > 5;
      shifts.set(span, (node?.tracer.clock.now() ?? 0) - (backdated ? Date.now() : start));
    },
    onEnd: (span) => node?.tracer.record(recordOf(span, shifts.get(span) ?? 0)),
    forceFlush: async () => {},
    shutdown: async () => {},
  };
  return new TracerProvider({ sampler, spanProcessors: [processor] });
}

function recordOf(span: sdk.ReadableSpan, shift: number): Span {
  const { traceId, spanId } = span.spanContext();
  const at = (time: api.HrTime): number => millisecondsOf(time) + shift;
  return {
    traceId,
    spanId,
    parentId: span.parentSpanContext?.spanId,
    name: span.name,
    kind: KINDS[span.kind] ?? "internal",
    start: at(span.startTime),
    end: at(span.endTime),
    attributes: attributesOf(span.attributes),
    links: span.links.map(({ context }) => ({ traceId: context.traceId, spanId: context.spanId })),
    events: span.events.map(({ name, time, attributes }) => ({
      name,
      time: at(time),
      attributes: attributesOf(attributes),
    })),
    error: span.status.code === api.SpanStatusCode.ERROR ? (span.status.message ?? "") : undefined,
  };
}

function millisecondsOf([seconds, nanoseconds]: api.HrTime): number {
  return seconds * 1000 + nanoseconds / 1e6;
}
