/** Runs the operators of one node in this process, each with an `OperatorInstance` of its own. */
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import type { OperatorSpec } from "../../../graph/graph.ts";
import type { PortTypes } from "../../../mesh/protocol/machine.ts";
import type { OperatorInstance } from "../operator-instance.ts";
import type { Session } from "../session.ts";
import { adoptAuthorSpans, withEventTrace } from "../tracing/author-spans.ts";
import { giveTurn } from "../yield-turn.ts";
import { DEFINITION, type Definition, type Operator, type Running } from "./definition.ts";
import { conform } from "./schema.ts";

export interface Hosted extends Pick<OperatorSpec, "id" | "params" | "priority" | "deadlineMs"> {
  operator: Operator;
}

interface HostedOperator {
  instance: OperatorInstance;
  definition: Definition;
  spec: Hosted;
  /** The instances with a higher priority, whose events go first. */
  higherPriority: OperatorInstance[];
}

/** Resolves to each operator's result, by its id, once all have ended and the session has closed. */
export async function host(session: Session, operators: Hosted[]): Promise<Map<string, unknown>> {
  const allHosted: HostedOperator[] = operators.map((spec) => ({
    instance: session.addInstance(spec.id, spec.deadlineMs),
    definition: spec.operator[DEFINITION],
    spec,
    higherPriority: [],
  }));
  const ranks = new Map(
    [...new Set(operators.map(({ priority }) => priority))].map((rank) => [
      rank,
      allHosted.filter(({ spec }) => spec.priority > rank).map(({ instance }) => instance),
    ]),
  );
  for (const hosted of allHosted) hosted.higherPriority = ranks.get(hosted.spec.priority) ?? [];
  adoptAuthorSpans(
    session.tracer,
    allHosted.length === 1 ? () => allHosted[0]?.instance.eventTrace.activity : undefined,
  );

  const types: PortTypes = [];
  const preparing = allHosted.map((hosted) => blaming(hosted.instance, () => prepare(hosted, types)));
  // An `init` that sends or asks something needs the dataflow to run, so the start cannot wait for it.
  const prepared = Promise.all(preparing);
  await Promise.race([
    prepared,
    session.until(() => allHosted.some(({ instance }) => instance.outputs.used)),
  ]);
  await Promise.race([session.start(types), prepared.then(() => new Promise(() => {}))]);

  const results = new Map<string, unknown>();
  await Promise.all(
    allHosted.map(async (hosted, index) => {
      const { instance, spec } = hosted;
      const running = await preparing[index];
      const result = running
        ? await blaming(instance, () => serve(hosted, running))
        : instance.transaction.progress.done?.result;
      if (result !== undefined) results.set(spec.id, result);
      const value = session.reporter.plainResult(result);
      await instance.close(value);
      if (value !== undefined) session.daemon.send({ type: "result", operator: spec.id, value });
    }),
  );
  await session.close();
  return results;
}

/** Returns undefined if an earlier attempt did all of the operator's work. */
async function prepare(
  { instance, definition, spec }: HostedOperator,
  types: PortTypes,
): Promise<Running | undefined> {
  if (instance.transaction.progress.done) return undefined;
  types.push(...definition.check(instance));
  instance.params.validate = (overrides) => {
    const params = { ...spec.params, ...overrides };
    return definition.params ? conform(definition.params, params, '"params"') : params;
  };
  return definition.prepare(instance, instance.params.validate(instance.params.overrides));
}

async function serve({ instance, higherPriority }: HostedOperator, running: Running): Promise<unknown> {
  if (running.produce) await withEventTrace(instance.eventTrace, () => running.produce?.());
  else {
    for (let event = await instance.inbox.next(); event; event = await instance.inbox.next()) {
      if (higherPriority.length > 0) await defer(higherPriority);
      const current = event;
      await withEventTrace(instance.eventTrace, () => running.handle(current));
    }
  }
  return withEventTrace(instance.eventTrace, () => running.shutdown());
}

/** Waits while operators of higher priority have events, unless all of those are stuck in one. */
async function defer(higherPriority: OperatorInstance[]): Promise<void> {
  const seen = new Map<OperatorInstance, number>();
  const goesFirst = (instance: OperatorInstance): boolean => {
    const { pending, busy, taken } = instance.inbox;
    const stuck = busy && seen.get(instance) === taken;
    seen.set(instance, taken);
    return pending && !stuck;
  };
  while (higherPriority.filter(goesFirst).length > 0) await giveTurn();
}

async function blaming<T>(instance: OperatorInstance, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    instance.eventTrace.end(error);
    instance.session.letters.blame(instance.inbox.handling);
    const cause = error instanceof HeadraceError ? error.cause : error;
    throw new HeadraceError("failed", `Operator "${instance.title}" failed: ${messageOf(error)}`, { cause });
  }
}
