import { expect, test } from "vitest";
import { withUndo } from "./undo-stack.ts";

test.each([true, false])("parts are closed once, the latest first (the start fails: %s)", async (fails) => {
  const closed = [];
  const starting = withUndo(async (undo) => {
    for (const part of ["port", "hub"]) undo.push(() => closed.push(part));
    if (fails) throw new Error("no room");
    return undo.close;
  });
  if (fails) await expect(starting).rejects.toThrow("no room");
  else {
    const close = await starting;
    expect(closed).toEqual([]);
    await close();
    await close();
  }
  expect(closed).toEqual(["hub", "port"]);
});
