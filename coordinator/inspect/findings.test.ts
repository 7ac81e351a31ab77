import { expect, test } from "vitest";
import { findingsOf } from "./findings.ts";

const disk = { folder: "/data", free: 2 ** 33, total: 2 ** 34 };
const open = { address: "hub:1", failure: null };
const shut = { address: "hub:2", failure: "nothing answers" };

const machine = (id, known = {}, found = {}) => ({
  id,
  version: "1.0.0",
  relayed: false,
  clockOffsetMs: 3,
  examination: { disk, leafPorts: [open], silent: [], collector: null, ...found },
  ...known,
});

const faultsOf = (machines, facts = {}) =>
  findingsOf({ version: "1.0.0", disk, machines, ...facts })
    .filter(({ level }) => level !== "ok")
    .map(({ level, check, message }) => `${level} ${check} ${message}`);

test.each([
  [{ version: "0.9.0" }, {}, /^warning versions "b" runs 0.9.0/],
  [{ clockOffsetMs: -5000 }, {}, /^warning clocks .* 5s behind/],
  [{ lost: true, examination: undefined, version: "0.9.0" }, {}, /^warning machines "b" is lost/],
  [{ failure: "No answer.", examination: undefined }, {}, /^problem machines .*No answer/],
  [{}, { disk: { ...disk, free: 2 ** 29 } }, /^warning disk "b" has 512MiB free/],
  [{}, { disk: { ...disk, free: 0 } }, /^problem disk/],
  [{}, { leafPorts: [open, shut] }, /^warning ports .*hub:2/],
  [{}, { leafPorts: [shut] }, /^problem ports/],
  [{}, { silent: [{ id: "a", dial: shut }] }, /^problem routes "a" .* from "b". At hub:2, nothing answers/],
  [{}, { silent: [{ id: "a", dial: open }] }, /^problem routes .*accepts connections/],
  [{}, { silent: [{ id: "a" }] }, /^problem routes .*relays/],
  [{}, { collector: shut }, /^problem collector "b"/],
])("%j %j is one fault", (known, found, expected) => {
  expect(faultsOf([machine("a"), machine("b", known, found)])).toEqual([expect.stringMatching(expected)]);
});

test("an empty cluster and a full hub are problems", () => {
  expect(faultsOf([], { refusal: "The hub is full." })).toEqual([
    "problem machines No machine has joined.",
    "problem disk The hub is full.",
  ]);
});
