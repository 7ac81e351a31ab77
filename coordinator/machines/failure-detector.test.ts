import { expect, test } from "vitest";
import { FailureDetector } from "./failure-detector.ts";

/** Runs checks until the machine is lost. Peers answer a second after they are asked. */
function lossOf(finding, eachCheck = () => {}, graceMs = 0) {
  const detector = new FailureDetector(3000, graceMs);
  let answerAt = -1;
  for (let now = 250; now <= 120_000; now += 250) {
    if (detector.advance(250)) answerAt = now + 1000;
    if (now === answerAt) detector.found(finding);
    eachCheck(detector);
    if (detector.loss) return [detector.loss.cause, now];
  }
  return undefined;
}

test("a machine that nobody reaches is lost at the timeout, so asking costs no time", () => {
  expect(lossOf("silent")).toEqual(["silent", 3250]);
  expect(lossOf("silent", undefined, 5000)).toEqual(["silent", 8250]);
});

test.each(["reached", "no answer"])("with the finding %s, it is kept for five timeouts", (finding) => {
  expect(lossOf(finding)).toEqual(["cut off", 15_250]);
});

test("keep-alives excuse missing heartbeats for twenty timeouts", () => {
  expect(lossOf("silent", (detector) => detector.keepAlive())).toEqual(["stuck", 60_250]);
  expect(lossOf("silent", (detector) => detector.heartbeat())).toBeUndefined();
});
