import { expect, test } from "vitest";
import { SavedState } from "./saved-state.ts";

test("a write into a restored typed array is saved", () => {
  const [first, second] = [new SavedState(), new SavedState()];
  first.value = { bins: new Uint8Array(4) };
  first.seal();
  second.restore(first.image);
  second.value.bins[2]++;
  second.seal();
  expect([...second.changed]).toEqual(["bins"]);
});
