/** The operators that are written inside a dataflow's module, and the paths by which a host finds them there. */

import { HeadraceError } from "../../../graph/errors.ts";
import { quote } from "../../../graph/problems.ts";
import { escapeDollars } from "../../../graph/text/variables.ts";
import type { Operator } from "../../runtime/operator-host/definition.ts";
import { vertex } from "../operators/records.ts";
import { source } from "../operators/source.ts";
import { draftOf, type Member } from "./draft.ts";

/** Undefined for a member that is given by its path. */
export function inlineOperator({ implementation, inputs }: Member): Operator | undefined {
  if (typeof implementation === "string") return undefined;
  if (typeof implementation !== "function") return implementation;
  return inputs.size > 0
    ? vertex({ process: implementation })
    : source({ run: implementation as () => void });
}

/** `file` is the module's name in the dataflow's folder. A path's variables are expanded, hence the `$$`. */
export function memberPath(file: string, { address }: Member): string {
  return `./${escapeDollars(file)}#${address.split("/").map(encodeURIComponent).join("/")}`;
}

/** Picks the operator that the fragment of a `memberPath` names, from the exports of its module. */
export function operatorIn(moduleExports: Record<string, unknown>, fragment: string): Operator {
  const address = decodeURIComponent(fragment);
  const member = draftOf(moduleExports.default)?.members.get(address);
  const operator = member && inlineOperator(member);
  if (operator) return operator;
  throw new HeadraceError(
    "not-found",
    `On this machine, the module's default export is not a dataflow with an inline operator ${quote(address)}. ` +
      "It must build the same dataflow wherever it is imported.",
  );
}
