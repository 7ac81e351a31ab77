import { expect, test } from "vitest";
import { applyCommit, COMMIT_VERSION } from "./commit.ts";
import { serialize } from "./encoding/serialize.ts";
import { SavedState } from "./saved-state.ts";
import { Transaction } from "./transaction.ts";

test("a write into a restored typed array is saved", () => {
  const [first, second] = [new SavedState(), new SavedState()];
  first.value = { bins: new Uint8Array(4) };
  first.seal();
  second.restore(first.image);
  second.value.bins[2]++;
  second.seal();
  expect([...second.changed]).toEqual(["bins"]);
});

test("a state that can no longer be saved does not come back as it once was", () => {
  const transaction = new Transaction({ restartable: true, sealed() {}, warn() {} }, undefined);
  const restored = new Map();
  const commit = (whole) => {
    transaction.seal();
    expect(transaction.dirty).toBe(true);
    const instances = new Map([["", transaction.capture(whole).commit]]);
    applyCommit(restored, serialize({ version: COMMIT_VERSION, whole, units: instances }));
    return restored.get("").image;
  };
  transaction.adopt({ n: 5 });
  expect(commit(true)).toBeDefined();
  transaction.state.value.connection = () => {};
  expect(commit(false)).toBeUndefined();
});
