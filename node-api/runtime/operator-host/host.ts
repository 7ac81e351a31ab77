/** Runs the operators of one node in this process, each with an `OperatorInstance` of its own. */
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import type { OperatorSpec } from "../../../graph/graph.ts";
import type { PortTypes } from "../../../mesh/protocol/machine.ts";
import type { Unit } from "../operator-instance.ts";
import type { Session } from "../session.ts";
import { adoptAuthorSpans, followWork } from "../tracing/author-spans.ts";
import { giveTurn } from "../yield-turn.ts";
import { DEFINITION, type Definition, type Operator, type Running } from "./definition.ts";
import { conform } from "./schema.ts";

export interface Hosted extends Pick<OperatorSpec, "id" | "params" | "priority" | "deadlineMs"> {
  operator: Operator;
}

interface Seat {
  unit: Unit;
  definition: Definition;
  spec: Hosted;
  /** The instances with a higher priority, whose events go first. */
  superiors: Unit[];
}

/** Resolves to each operator's result, by its id, once all have ended and the session has closed. */
export async function host(session: Session, operators: Hosted[]): Promise<Map<string, unknown>> {
  const seats: Seat[] = operators.map((spec) => ({
    unit: session.addUnit(spec.id, spec.deadlineMs),
    definition: spec.operator[DEFINITION],
    spec,
    superiors: [],
  }));
  const ranks = new Map(
    [...new Set(operators.map(({ priority }) => priority))].map((rank) => [
      rank,
      seats.filter(({ spec }) => spec.priority > rank).map(({ unit }) => unit),
    ]),
  );
  for (const seat of seats) seat.superiors = ranks.get(seat.spec.priority) ?? [];
  adoptAuthorSpans(session.tracer, seats.length === 1 ? () => seats[0]?.unit.work.activity : undefined);

  const types: PortTypes = [];
  const preparing = seats.map((seat) => blaming(seat.unit, () => prepare(seat, types)));
  // An `init` that sends or asks something needs the dataflow to run, so the start cannot wait for it.
  const prepared = Promise.all(preparing);
  await Promise.race([prepared, session.until(() => seats.some(({ unit }) => unit.outputs.used))]);
  await Promise.race([session.start(types), prepared.then(() => new Promise(() => {}))]);

  const results = new Map<string, unknown>();
  await Promise.all(
    seats.map(async (seat, index) => {
      const { unit, spec } = seat;
      const running = await preparing[index];
      const result = running
        ? await blaming(unit, () => serve(seat, running))
        : unit.account.progress.done?.result;
      if (result !== undefined) results.set(spec.id, result);
      const value = session.reporter.plainResult(result);
      await unit.close(value);
      if (value !== undefined) session.line.send({ type: "result", operator: spec.id, value });
    }),
  );
  await session.close();
  return results;
}

/** Returns undefined if an earlier attempt did all of the operator's work. */
async function prepare({ unit, definition, spec }: Seat, types: PortTypes): Promise<Running | undefined> {
  if (unit.account.progress.done) return undefined;
  types.push(...definition.check(unit));
  unit.params.validate = (overrides) => {
    const params = { ...spec.params, ...overrides };
    return definition.params ? conform(definition.params, params, '"params"') : params;
  };
  return definition.prepare(unit, unit.params.validate(unit.params.overrides));
}

async function serve({ unit, superiors }: Seat, running: Running): Promise<unknown> {
  if (running.produce) await followWork(unit.work, () => running.produce?.());
  else {
    for (let event = await unit.inbox.next(); event; event = await unit.inbox.next()) {
      if (superiors.length > 0) await defer(superiors);
      const current = event;
      await followWork(unit.work, () => running.handle(current));
    }
  }
  return followWork(unit.work, () => running.shutdown());
}

/** Waits while operators of higher priority have events, unless all of those are stuck in one. */
async function defer(superiors: Unit[]): Promise<void> {
  const seen = new Map<Unit, number>();
  const goesFirst = (unit: Unit): boolean => {
    const { pending, busy, taken } = unit.inbox;
    const stuck = busy && seen.get(unit) === taken;
    seen.set(unit, taken);
    return pending && !stuck;
  };
  while (superiors.filter(goesFirst).length > 0) await giveTurn();
}

async function blaming<T>(unit: Unit, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    unit.work.end(error);
    unit.session.letters.blame(unit.inbox.handling);
    const cause = error instanceof HeadraceError ? error.cause : error;
    throw new HeadraceError("failed", `Operator "${unit.title}" failed: ${messageOf(error)}`, { cause });
  }
}
