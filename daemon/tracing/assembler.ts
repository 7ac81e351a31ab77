/**
 * Holds each span until all that is below it has ended, on any machine, and then lets it be exported.
 *
 * Jaeger takes a trace's duration and its critical path from spans that enclose their children. But a send ends long
 * before its message has been handled. So a span waits for its children, and a `deliver` span, whose parent is in
 * another node, reports to that node's daemon how far it has got. The reports run back along the message's way.
 */
import type { TraceProgress } from "../../mesh/protocol/inspect/traces.ts";
import type { Span } from "../../mesh/telemetry/span.ts";
import { type Branch, enclosing, shapeChildren } from "./critical-path.ts";

/** A span is exported as it is once nothing has been heard for this long of what it waits for. */
export const PATIENCE_MS = 30_000;
/** An author's span does not say how many sends go on from it, and one may follow just after its end. */
const AUTHOR_SPAN_WAIT_MS = 1000;
const MAX_ENTRIES = 50_000;

/** The replica that spans have come from. */
export interface SpanOwner {
  export(spans: Span[]): void;
}

/** A span that is not complete. Children end first, so an entry is often made before its own span has come. */
interface Entry {
  key: string;
  span?: Span;
  owner?: SpanOwner;
  parent?: Entry;
  /** The latest end that is known, of it or of anything below it. */
  end: number;
  reportedEnd: number;
  /** How many of its children are not complete, and how many `awaited` ones are. */
  open: number;
  completed: number;
  /** The `awaited` children that are complete. How each is drawn depends on the others. */
  held: (Branch & { owner: SpanOwner })[];
  /** The child that ends last. */
  last?: Branch;
  /** It waits for no more children than it has. */
  givenUp: boolean;
  crashed: boolean;
  /** When a reply that was sent below it reached the caller, and when a reply to its own message came back. */
  repliedAt?: number;
  answeredAt?: number;
  heardAt: number;
}

export class SpanAssembler {
  readonly #report: (node: string, progress: TraceProgress[]) => void;
  readonly #now: () => number;
  readonly #entries = new Map<string, Entry>();
  /** For each output, the latest send that was completed. */
  readonly #latestSends = new Map<string, { start: number; completedAt: number }>();
  #exports = new Map<SpanOwner, Span[]>();
  #reports = new Map<string, TraceProgress[]>();

  /** `report` takes progress to the daemons that run a node. */
  constructor(report: (node: string, progress: TraceProgress[]) => void, now = () => performance.now()) {
    this.#report = report;
    this.#now = now;
  }

  /** Whether some span is waiting. */
  get holdsSpans(): boolean {
    for (const { span, held } of this.#entries.values()) if (span || held.length > 0) return true;
    return false;
  }

  add(owner: SpanOwner, spans: Span[]): void {
    for (const span of spans) {
      const entry = this.#entry(span.traceId, span.spanId);
      // Only an author can give two spans one id, or make a span its own ancestor.
      if (entry.span || this.#isOwnAncestor(span, entry)) {
        append(this.#exports, owner, span);
        continue;
      }
      Object.assign(entry, { span, owner, crashed: entry.crashed || span.assembly?.crashed === true });
      if (span.parentId !== undefined && span.assembly?.sender === undefined) {
        entry.parent = this.#entry(span.traceId, span.parentId);
        entry.parent.owner ??= owner;
        entry.parent.open++;
      }
      this.#extend(entry, Math.max(entry.end, span.end));
      this.#settle(entry);
    }
    this.#makeRoom();
    this.#send();
  }

  /** Takes what the consumers of this machine's nodes have reported. */
  addProgress(reports: TraceProgress[]): void {
    for (const { traceId, spanId, end, done, repliedAt, answeredAt } of reports) {
      const send = this.#entry(traceId, spanId);
      if (done) send.completed++;
      send.repliedAt ??= repliedAt;
      send.answeredAt ??= answeredAt;
      this.#extend(send, end);
      this.#settle(send);
    }
    this.#makeRoom();
    this.#send();
  }

  /** A replica has ended, so none of its spans are still to come. Its sends go on waiting for their consumers. */
  release(owner: SpanOwner): void {
    for (const entry of [...this.#entries.values()])
      if (entry.owner === owner && entry.span && entry.span.kind !== "producer") this.#giveUp(entry);
    this.#send();
  }

  /** Call it now and then. It reports how far the unfinished journeys have got, and gives up those that are silent. */
  sweep(): void {
    const now = this.#now();
    for (const entry of [...this.#entries.values()]) {
      const silentSince = now - (entry.span && !entry.span.assembly ? AUTHOR_SPAN_WAIT_MS : PATIENCE_MS);
      if (entry.open === 0 && entry.heardAt < silentSince && !this.#isQueued(entry, silentSince))
        this.#giveUp(entry);
      else if (entry.end > entry.reportedEnd) this.#reportOn(entry, false);
    }
    this.#send();
  }

  /** Exports all that it holds. */
  giveUpAll(): void {
    this.#giveUpWhile(() => true);
    this.#send();
  }

  #entry(traceId: string, spanId: string): Entry {
    const key = traceId + spanId;
    let entry = this.#entries.get(key);
    if (entry) return entry;
    const counts = { end: 0, reportedEnd: 0, open: 0, completed: 0, held: [] };
    entry = { key, ...counts, givenUp: false, crashed: false, heardAt: this.#now() };
    this.#entries.set(key, entry);
    return entry;
  }

  #isOwnAncestor({ traceId, parentId }: Span, entry: Entry): boolean {
    let above = this.#entries.get(traceId + parentId);
    while (above && above !== entry) above = above.parent;
    return above === entry;
  }

  #extend(entry: Entry, end: number): void {
    const now = this.#now();
    for (let above: Entry | undefined = entry; above; above = above.parent)
      [above.end, above.heardAt] = [Math.max(above.end, end), now];
  }

  /** Edges keep their order, so while earlier messages of its output are being completed, a send is only queued. */
  #isQueued({ span }: Entry, silentSince: number): boolean {
    const latest = span?.kind === "producer" && this.#latestSends.get(span.name);
    return !!latest && latest.start < span.start && latest.completedAt >= silentSince;
  }

  /** Frees a tenth at a time, so that it runs seldom. */
  #makeRoom(): void {
    if (this.#entries.size > MAX_ENTRIES) this.#giveUpWhile(() => this.#entries.size > MAX_ENTRIES * 0.9);
  }

  /** Oldest first. */
  #giveUpWhile(goesOn: () => boolean): void {
    for (const entry of this.#entries.values()) {
      if (!goesOn()) return;
      this.#giveUp(entry);
    }
  }

  #giveUp(entry: Entry): void {
    entry.givenUp = true;
    this.#settle(entry);
  }

  /** Completes the entry if it waits for nothing, and then each ancestor that has waited only for it. */
  #settle(first: Entry): void {
    for (let entry: Entry | undefined = first; entry; entry = entry.parent) {
      const isWhole = entry.completed >= (entry.span?.assembly?.awaits ?? Number.POSITIVE_INFINITY);
      if (entry.open > 0 || !(isWhole || entry.givenUp) || this.#entries.get(entry.key) !== entry) return;
      this.#entries.delete(entry.key);
      this.#complete(entry, isWhole);
    }
  }

  #complete(entry: Entry, isWhole: boolean): void {
    const { owner, parent, end, answeredAt } = entry;
    for (const [{ owner }, span] of shapeChildren(entry.held, entry.last, entry.span?.end ?? 0))
      append(this.#exports, owner, span);
    if (!entry.span || !owner) return;
    const { assembly, attributes, kind, name, start } = entry.span;
    const span =
      isWhole || !assembly
        ? entry.span
        : { ...entry.span, attributes: { ...attributes, "headrace.incomplete": true } };
    if (kind === "producer" && assembly && isWhole && assembly.awaits > 0)
      this.#latestSends.set(name, { start, completedAt: this.#now() });
    // A message whose handler crashed, or was killed, may be delivered again.
    this.#reportOn(entry, isWhole && !entry.crashed);
    const branch = { span, end, answeredAt, owner };
    if (parent && assembly?.awaited) parent.held.push(branch);
    else append(this.#exports, owner, enclosing(span, end));
    if (!parent) return;
    parent.open--;
    if (assembly?.awaited) parent.completed++;
    if (end > (parent.last?.end ?? 0)) parent.last = branch;
    parent.crashed ||= entry.crashed;
    parent.repliedAt ??= entry.repliedAt;
  }

  #reportOn(entry: Entry, done: boolean): void {
    const { span, end } = entry;
    if (span?.assembly?.sender === undefined || span.parentId === undefined) return;
    entry.reportedEnd = end;
    append(this.#reports, span.assembly.sender, {
      traceId: span.traceId,
      spanId: span.parentId,
      end,
      done,
      repliedAt: span.assembly.reply ? span.end : undefined,
      answeredAt: entry.repliedAt,
    });
  }

  #send(): void {
    const [exports, reports] = [this.#exports, this.#reports];
    [this.#exports, this.#reports] = [new Map(), new Map()];
    for (const [owner, spans] of exports) owner.export(spans);
    for (const [node, progress] of reports) this.#report(node, progress);
  }
}

function append<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}
