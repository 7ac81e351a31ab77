/** A dataflow as the builder has been told it: plain data, checked only when it becomes a document. */
import type { Operator } from "../../runtime/operator-host/definition.ts";

/** Registered, so that a module's dataflow is recognised by another copy of Headrace. */
export const DRAFT = Symbol.for("headrace.dataflow");

/** Keys of the dataflow file, in camel case. */
export type Keys = Record<string, unknown>;

export interface Draft {
  keys: Keys;
  /** By address. */
  members: Map<string, Member>;
  groups: Map<string, Keys>;
}

/** A node, or one of the operators of a group. */
export interface Member {
  draft: Draft;
  id: string;
  group: string | undefined;
  /** `node`, or `group/operator`. */
  address: string;
  /** Missing while it is only declared. A string is a path or a URL. */
  implementation?: Operator | string | ((...args: unknown[]) => unknown);
  keys: Keys;
  /** A string is a timer. */
  inputs: Map<string, { source: Port | string; keys: Keys }>;
  queries: Map<string, Port>;
}

export class Port {
  readonly member: Member;
  readonly kind: "input" | "output" | "query" | "queryable";
  readonly name: string;

  constructor(member: Member, kind: Port["kind"], name: string) {
    this.member = member;
    this.kind = kind;
    this.name = name;
  }

  get address(): string {
    return `${this.member.address}/${this.name}`;
  }
}

export function draftOf(value: unknown): Draft | undefined {
  return (value as { [DRAFT]?: Draft } | null | undefined)?.[DRAFT];
}
