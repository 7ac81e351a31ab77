import { expect, test } from "vitest";
import { applyCommit, COMMIT_VERSION } from "./commit.ts";
import { serialize } from "./encoding/serialize.ts";
import { SavedState } from "./saved-state.ts";
import { Account } from "./transaction.ts";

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
  const account = new Account({ watchful: true, sealed() {}, warn() {} }, undefined);
  const restored = new Map();
  const commit = (whole) => {
    account.seal();
    expect(account.dirty).toBe(true);
    const units = new Map([["", account.capture(whole).commit]]);
    applyCommit(restored, serialize({ version: COMMIT_VERSION, whole, units }));
    return restored.get("").image;
  };
  account.adopt({ n: 5 });
  expect(commit(true)).toBeDefined();
  account.state.value.connection = () => {};
  expect(commit(false)).toBeUndefined();
});
