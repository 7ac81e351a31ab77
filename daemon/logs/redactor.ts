/** Removes a replica's secrets from all of its output, before any of that is kept or shown. */
import type { Statement } from "../../mesh/protocol/logs.ts";
import type { ReplicaReport } from "../../mesh/protocol/machine.ts";
import type { Span } from "../../mesh/telemetry/span.ts";

/** A shorter line of a secret, such as a brace, gives nothing away, and is found everywhere. */
const SHORTEST_LINE = 4;

export class Redactor {
  /** The name of the secret that each piece of text comes from. */
  readonly #names = new Map<string, string>();

  add(name: string, secret: string): void {
    // Output is handled line by line, so a secret of several lines is never seen whole there.
    const lines = secret.split("\n").map((line) => line.trim());
    const forms = [secret, JSON.stringify(secret).slice(1, -1), encodeURIComponent(secret)];
    for (const form of [...forms, ...lines.filter((line) => line.length >= SHORTEST_LINE)])
      if (form !== "") this.#names.set(form, name);
  }

  readonly text = (text: string): string => {
    if (this.#names.size === 0) return text;
    const found: { start: number; end: number; name: string }[] = [];
    for (const [form, name] of this.#names) {
      for (let start = text.indexOf(form); start >= 0; start = text.indexOf(form, start + 1))
        found.push({ start, end: start + form.length, name });
    }
    // Secrets may overlap, and replacing one at a time would leave part of the other.
    let [redacted, done] = ["", 0];
    for (const { start, end, name } of found.sort((a, b) => a.start - b.start || b.end - a.end)) {
      if (start >= done) redacted += `${text.slice(done, start)}[secret ${name}]`;
      done = Math.max(done, end);
    }
    return redacted + text.slice(done);
  };

  /** Every string and key in a JSON value. */
  value<T>(value: T): T {
    if (typeof value === "string") return this.text(value) as T;
    if (this.#names.size === 0 || typeof value !== "object" || value === null) return value;
    if (Array.isArray(value)) return value.map((item) => this.value(item)) as T;
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [this.text(key), this.value(item)]),
    ) as T;
  }

  statement(statement: Statement): Statement {
    if (this.#names.size === 0) return statement;
    return { ...statement, text: this.text(statement.text), fields: this.value(statement.fields) };
  }

  results(results: ReplicaReport["results"]): ReplicaReport["results"] {
    return results?.map((result) => ({ ...result, value: this.value(result.value) }));
  }

  spans(spans: Span[]): Span[] {
    if (this.#names.size === 0) return spans;
    const named = <T extends Pick<Span, "name" | "attributes">>(part: T): T => ({
      ...part,
      name: this.text(part.name),
      attributes: this.value(part.attributes),
    });
    return spans.map((span) => ({
      ...named(span),
      traceState: this.value(span.traceState),
      links: span.links?.map((link) => ({
        ...link,
        traceState: this.value(link.traceState),
        attributes: this.value(link.attributes),
      })),
      events: span.events?.map(named),
      error: this.value(span.error),
    }));
  }
}
