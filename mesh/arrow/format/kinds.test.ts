import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, test } from "vitest";
import { encode } from "../encode.ts";
import { Payload } from "../payload.ts";
import { readSchema } from "../read/schema.ts";
import { splitStream } from "./frames.ts";

setFlagsFromString("--allow-natives-syntax");
setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

/**
 * Compares a kind in a closure, as the readers of values do, after a minor collection has fallen within the time in
 * which that closure is optimized on another thread. Each `round` has source of its own, so that it is compiled anew.
 */
function compareWhenOptimized(kind: unknown, round: number): boolean {
  const work = "if (values.length > 5) values.push(values.map((value) => value + 1).length);".repeat(6);
  const source = `
    const isObject = (values) => { ${work} return kind === "object"; };
    %PrepareFunctionForOptimization(isObject);
    isObject([${round}]);
    isObject([${round}]);
    %OptimizeFunctionOnNextCall(isObject, "concurrent");
    isObject([${round}]);
    return isObject;`;
  const isObject = new Function("kind", source)(kind);
  const end = performance.now() + (round % 80) / 100;
  while (performance.now() < end);
  collectGarbage({ type: "minor" });
  finishOptimizing();
  return isObject([round]);
}

const finishOptimizing = new Function("%FinalizeOptimization()");

test("a message's kind still equals its name in optimized code", () => {
  let wrong = 0;
  for (let round = 0; round < 800; round++) {
    // A new field makes a new schema, whose kind is decoded afresh.
    const bytes = encode({ [`field${round}`]: round });
    expect(new Payload(bytes).value).toEqual({ [`field${round}`]: round });
    if (!compareWhenOptimized(readSchema(splitStream(bytes)).kind, round)) wrong++;
  }
  expect(wrong).toBe(0);
});
