import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { tableFromIPC } from "apache-arrow";
import { describe, expect, test } from "vitest";
import { openRecording } from "../../cli/recording/folder.ts";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import {
  headrace,
  needsProgram,
  shared,
  spawnHeadrace,
  startCluster,
  temporaryFolder,
} from "../harness/index.ts";

/** The numbers 0, 1 and 2 on `source/out`, 300 ms apart. Every later release must open it. */
const VERSION_1 = join(import.meta.dirname, "../fixtures", "recording-v1");
const newFolder = () => join(temporaryFolder(), "recording");
const failure = (code: number, cause: string) => ({ code, stderr: expect.stringContaining(cause) });
const absent = { outputs: ["out"], path: "absent.ts" };

function copyOfVersion1(): string {
  const folder = newFolder();
  cpSync(VERSION_1, folder, { recursive: true });
  return folder;
}

/** Waits for the test to make the file `go` beside the dataflow's. */
const AWAIT_GO = 'say("waiting"); while (!(await import("node:fs")).existsSync("go")) await sleep(10);';

test("record, then replay, gives the sink the same bytes and metadata in the same order", async () => {
  const file = flow({
    feed: counter(600),
    source: {
      inputs: { in: "feed/out" },
      outputs: ["left", "right"],
      code: `
        for await (const { type, value: n } of node) {
          if (type !== "input") continue;
          const value = n % 200 === 7 ? new Float64Array(700_000).fill(Math.random()) : { n, noise: Math.random() };
          await node.send(n % 3 ? "left" : "right", value, { n, big: 2n ** 70n, text: "é\\n" });
        }`,
    },
    sink: {
      inputs: { left: "source/left", right: "source/right" },
      code: `
        const { createHash } = await import("node:crypto");
        const seen = { left: [], right: [] };
        for await (const { type, id, payload, metadata: m } of node) {
          if (type === "input") seen[id].push([createHash("sha1").update(payload.bytes).digest("hex"), m.n, String(m.big), m.text]);
        }
        (await import("node:fs")).writeFileSync("seen.json", JSON.stringify(seen));`,
    },
  });
  const seen = () => JSON.parse(readFileSync(join(dirname(file), "seen.json"), "utf8"));
  const out = newFolder();
  const recorded = await headrace([
    "record",
    file,
    "--out",
    out,
    "--output",
    "source/left",
    "--output",
    "source/right",
  ]);
  expect(recorded).toMatchObject({ code: 0, stdout: expect.stringContaining("The recording is complete.") });
  const original = seen();
  expect([original.left.length, original.right.length]).toEqual([400, 200]);

  writeFileSync(join(dirname(file), "seen.json"), "");
  const replayed = await headrace(["replay", out, file, "--speed", "max"]);
  expect(replayed).toMatchObject(failure(0, "feed nothing that runs: feed."));
  expect(seen()).toEqual(original);

  // The order across outputs is the order of sending, which a sink can tell from the send times.
  const sink = {
    inputs: { left: "source/left", right: "source/right" },
    code: `
      const seen = [];
      for await (const e of node) if (e.type === "input") seen.push([e.delivery.message.envelope.sentAt, e.metadata.n]);
      say(seen.length + " in order: " + seen.sort((a, b) => a[0] - b[0]).every(([, n], index) => n === index));`,
  };
  const other = flow({ source: { ...absent, outputs: ["left", "right"] }, sink });
  expect((await headrace(["replay", out, other, "--speed", "max"])).stdout).toContain("600 in order: true");
  expect(await headrace(["record", file, "--out", out])).toMatchObject(failure(2, "overwrites nothing"));
  expect(tableFromIPC(readFileSync(join(out, "messages.arrows"))).numRows).toBe(600);
});

describe("a recorder that is slower than the stream", () => {
  const cluster = shared(() => startCluster());

  test("holds the sender back, and its recording is complete", async (context) => {
    needsProgram(context, "ps");
    const file = flow({ source: { outputs: ["out"], code: AWAIT_GO + counter(5000).code } });
    const out = newFolder();
    const live = spawnHeadrace(["record", file, "--out", out]);
    await live.waitFor("waiting");
    const processes = execFileSync("ps", ["-Aww", "-o", "pid=,ppid=,args="], { encoding: "utf8" });
    const recorder = Number(new RegExp(`(\\d+) +${live.pid} .*recorder\\.js`).exec(processes)?.[1]);
    process.kill(recorder, "SIGSTOP");
    writeFileSync(join(dirname(file), "go"), "");
    await live.waitFor('has waited 3s for "recorder/').finally(() => process.kill(recorder, "SIGCONT"));
    expect(await live.exited).toMatchObject({ code: 0 });
    expect(await openRecording(out)).toMatchObject({
      complete: true,
      outputs: [{ messages: 5000, missed: 0 }],
    });
  });

  async function recordThroughTap(count: number, paused: boolean) {
    const go = join(temporaryFolder(), "go");
    const code = AWAIT_GO.replace('"go"', JSON.stringify(go)) + counter(count).code;
    const running = await Flow.start(cluster(), flow({ source: { outputs: ["out"], code } }));
    const live = cluster().spawn(["record", running.name, "--out", newFolder(), "--json"]);
    await live.waitFor("Recording");
    if (paused) live.kill("SIGSTOP");
    writeFileSync(go, "");
    expect(await running.ended()).toMatchObject({ state: "finished" });
    live.kill("SIGCONT");
    return JSON.parse((await live.exited).stdout);
  }

  test("on a tap marks its recording as not complete, with the count", async () => {
    const { complete, outputs } = await recordThroughTap(50_000, true);
    expect(complete).toBe(false);
    expect(outputs[0].missed).toBeGreaterThan(0);
    expect(outputs[0].messages + outputs[0].missed).toBe(50_000);
  });

  test("is not blamed when a tap keeps up", async () => {
    expect(await recordThroughTap(500, false)).toMatchObject({
      complete: true,
      outputs: [{ messages: 500 }],
    });
  });
});

test("a disk that takes no more is a clear failure, and what was written opens", async () => {
  const code = 'for (;;) await node.send("out", new Uint8Array(100_000));';
  const out = newFolder();
  const prefix = ["sh", "-c", 'ulimit -f 8000; exec "$@"', "sh"];
  const outcome = await headrace(
    ["record", flow({ source: { outputs: ["out"], code } }), "--out", out, "--grace", "1s"],
    { prefix },
  );
  expect(outcome).toMatchObject(failure(1, "There is no room for more"));
  const recording = await openRecording(out);
  expect(recording.complete).toBe(false);
  expect(recording.outputs[0].messages).toBeGreaterThan(0);
});

test("a start that fails leaves no recording in the way of the next", async () => {
  const out = newFolder();
  expect(await headrace(["record", flow({ source: absent }), "--out", out])).toMatchObject(
    failure(1, "absent.ts"),
  );
  expect(existsSync(join(out, "manifest.json"))).toBe(false);
});

describe("a version-1 recording", () => {
  test("is described, and replays with its timing scaled", async () => {
    const described = JSON.parse((await headrace(["replay", VERSION_1, "--json"])).stdout);
    expect(described).toMatchObject({
      version: 1,
      complete: true,
      outputs: [{ name: "source/out", messages: 3 }],
    });
    const sink = checker("source/out", 'say("sent at " + event.delivery.message.envelope.sentAt);');
    const { code, stdout } = await headrace([
      "replay",
      VERSION_1,
      flow({ source: absent, sink }),
      "--speed",
      "0.25",
    ]);
    const times = [...stdout.matchAll(/sent at ([\d.]+)/g)].map((match) => Number(match[1]));
    expect([code, times.length]).toEqual([0, 3]);
    expect(times[2] - times[0]).toBeGreaterThan(3 * (described.lastAt - described.firstAt));
  });

  test("that is cut at any byte opens up to its last whole message, and says so", async () => {
    const folder = copyOfVersion1();
    const file = join(folder, "messages.arrows");
    const bytes = readFileSync(file);
    const rowsUpTo = (size: number) => {
      try {
        return tableFromIPC(bytes.subarray(0, size)).numRows;
      } catch {
        return undefined;
      }
    };
    let whole = 0;
    for (let size = 0; size < bytes.length; size++) {
      if (size % 8 === 0) whole = rowsUpTo(size) ?? whole;
      writeFileSync(file, bytes.subarray(0, size));
      const { complete, problems, outputs } = await openRecording(folder);
      expect([complete, problems, outputs[0].messages]).toEqual([
        false,
        [expect.stringContaining("cut short")],
        whole,
      ]);
    }
    expect(whole).toBe(3);

    truncateSync(file, bytes.length - 20);
    const replayed = await headrace([
      "replay",
      folder,
      flow({ source: absent, sink: checker("source/out") }),
    ]);
    expect(replayed).toMatchObject({
      ...failure(0, "cut short"),
      stdout: expect.stringMatching(/sink\/in +2 +2 +0/),
    });
  });

  test("is refused where it lacks a needed output, or claims a later version", async () => {
    const file = flow({ source: { ...absent, outputs: ["out", "more"] }, sink: checker("source/more") });
    expect(await headrace(["replay", VERSION_1, file])).toMatchObject(
      failure(2, '"source/more", which was not recorded'),
    );
    const folder = copyOfVersion1();
    writeFileSync(join(folder, "manifest.json"), '{ "format": "headrace-recording", "version": 2 }');
    expect(await headrace(["replay", folder])).toMatchObject(failure(2, "version 2"));
  });
});
