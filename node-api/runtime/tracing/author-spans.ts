/**
 * Makes `@opentelemetry/api` work in a node with no set-up: the author's spans nest under the handler's, and
 * leave with Headrace's own. The SDK is loaded only once the author asks for a tracer.
 */
import { AsyncLocalStorage } from "node:async_hooks";
import { EventEmitter } from "node:events";
import { createRequire } from "node:module";
import * as api from "@opentelemetry/api";
import type * as sdk from "@opentelemetry/sdk-trace";
import type { Propagated } from "../../../mesh/telemetry/context.ts";
import type { Span } from "../../../mesh/telemetry/span.ts";
import type { Activity, Tracer } from "../../../mesh/telemetry/tracer.ts";
import { propagatedBy, propagator, withBaggage } from "./api-context.ts";
import { applyInstrumentations, loadedApis } from "./author-libraries.ts";
import { attributesOf, HandlerSpan, linksOf } from "./handler-span.ts";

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
/** The author uses the API, so it matters which operator's event a piece of code belongs to. */
let followed = false;

/** The API lets only the first caller register, so an SDK that the author has started already keeps its spans. */
export function installAuthorSpans(): void {
  if (installed) return;
  installed = true;
  const copies = [api, ...loadedApis()];
  // A tracer that was asked for earlier waits for the provider of its own copy of the API to be given a delegate.
  const waiting = copies.map((copy) => copy.trace.getTracerProvider() as api.ProxyTracerProvider);
  const lazyProvider: api.TracerProvider = {
    getTracer(...identity) {
      followed = true;
      provider ??= loadProvider();
      return provider.getTracer(...identity);
    },
  };
  if (api.trace.setGlobalTracerProvider(lazyProvider))
    for (const proxy of waiting) proxy.setDelegate(lazyProvider);
  else followed = true;
  // Only the copy that has registered first may register more.
  copies.some((copy) => {
    // The context manager of an author's SDK knows nothing of the handler's span, so in a node this one replaces it.
    if (process.env.HEADRACE_NODE) copy.context.disable();
    return copy.context.setGlobalContextManager(contextManager);
  });
}

/** `current` gives the handling of the present event. Where several are handled at once, `withEventTrace` tells. */
export function adoptAuthorSpans(tracer: Tracer, current?: () => Activity | undefined): void {
  // A node that runs a dataflow of its own keeps its spans.
  if (node && process.env.HEADRACE_SOCKET) return;
  installAuthorSpans();
  // This comes only now, so that a propagator which the author's file has set wins, wherever it imports Headrace.
  if (!node) [api, ...loadedApis()].some((copy) => copy.propagation.setGlobalPropagator(propagator));
  if (applyInstrumentations()) followed = true;
  node = { tracer, current: current ?? (() => (handlers.getStore() ?? latestHandler)?.activity) };
  shared = current === undefined;
}

/** Runs one operator's callback. Following it across `await` has a cost, which only authors who trace pay. */
export function withEventTrace<T>(handler: Handler, callback: () => T): T {
  latestHandler = handler;
  return shared && followed ? handlers.run(handler, callback) : callback();
}

/** Runs work that goes on beside the node's events, such as a workflow's step, with its span as the active one. */
export function withActivity<T>(activity: Activity, tracer: Tracer, callback: () => T): T {
  return scopes.run(contextOf(activity, tracer), callback);
}

/** The span and the baggage that the author has made active, if any. */
export function activeAuthorContext(): Propagated | undefined {
  const scope = scopes.getStore();
  return scope && propagatedBy(scope);
}

function contextOf(activity: Activity, { clock }: Tracer): api.Context {
  activity.continued = true;
  return withBaggage(api.trace.setSpan(api.ROOT_CONTEXT, new HandlerSpan(activity, clock)), activity.baggage);
}

/** The emitters whose listeners run in a context already. */
const emitters = new WeakSet<EventEmitter>();

const contextManager: api.ContextManager = {
  active() {
    followed = true;
    const scope = scopes.getStore();
    const activity = scope ? undefined : node?.current();
    return node && activity ? contextOf(activity, node.tracer) : (scope ?? api.ROOT_CONTEXT);
  },
  with: (context, callback, self, ...args) => scopes.run(context, () => callback.apply(self as never, args)),
  bind<T>(context: api.Context, target: T): T {
    if (target instanceof EventEmitter && !emitters.has(target)) {
      emitters.add(target);
      target.emit = contextManager.bind(context, target.emit);
    }
    if (typeof target !== "function") return target;
    const bound = function (this: unknown, ...args: unknown[]) {
      return scopes.run(context, () => target.apply(this, args));
    };
    // Some libraries tell kinds of callbacks apart by their number of parameters.
    return Object.defineProperty(bound, "length", { value: target.length }) as T;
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
  const { traceId, spanId, traceState } = span.spanContext();
  const { name, version, schemaUrl } = span.instrumentationScope;
  const at = (time: api.HrTime): number => millisecondsOf(time) + shift;
  return {
    traceId,
    spanId,
    traceState: traceState?.serialize() || undefined,
    parentId: span.parentSpanContext?.spanId,
    remoteParent: span.parentSpanContext?.isRemote || undefined,
    scope: { name: name ?? "", version, schemaUrl },
    name: span.name,
    kind: KINDS[span.kind] ?? "internal",
    start: at(span.startTime),
    end: at(span.endTime),
    attributes: attributesOf(span.attributes),
    links: linksOf(span.links),
    events: span.events.map(({ name, time, attributes }) => ({
      name,
      time: at(time),
      attributes: attributesOf(attributes),
    })),
    error: span.status.code === api.SpanStatusCode.ERROR ? (span.status.message ?? "") : undefined,
    ok: span.status.code === api.SpanStatusCode.OK || undefined,
  };
}

function millisecondsOf([seconds, nanoseconds]: api.HrTime): number {
  return seconds * 1000 + nanoseconds / 1e6;
}
