import { expect, test } from "vitest";
import { Emitter } from "./emitter.ts";

test("a record that fails in a commit's flush fails the operator's next flush too", () => {
  const emitter = new Emitter({}, {}, (_record, error) => {
    throw error;
  });
  expect(() => {
    emitter.emit(Symbol("no Arrow value"));
    emitter.flush();
  }).toThrow(/symbol/i);
  expect(() => emitter.flush()).toThrow(/symbol/i);
});
