import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { headrace, needsProgram, startCluster } from "../harness/index.ts";

test("doctor passes a sound cluster, and then names each thing that breaks", async (context) => {
  needsProgram(context, "ps");
  const collector = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1");
  onTestFinished(() => void collector.close());
  await once(collector, "listening");
  const address = `127.0.0.1:${(collector.address() as AddressInfo).port}`;
  const cluster = await startCluster({
    coordinator: { env: { OTEL_EXPORTER_OTLP_ENDPOINT: `http://user:hush@${address}` } },
    machines: { a: [], b: [], relayed: ["--advertise", "none"] },
  });
  const faults = async () => {
    const { stdout } = await cluster.cli(["doctor", "--json"]);
    // The disk is the test machine's own.
    return JSON.parse(stdout).findings.filter(({ level, check }) => level !== "ok" && check !== "disk");
  };
  await expect.poll(faults).toEqual([]);
  const { token } = JSON.parse((await cluster.cli(["token", "viewer", "--json"])).stdout);
  const sound = await cluster.cli(["doctor"], { env: { HEADRACE_TOKEN: token } });
  expect(sound.code).toBe(0);
  expect(sound.stdout).toContain("between all 3 machines. The hub relays for 1 machine.");
  expect(sound.stdout).toContain(`Connections are accepted at ${address}.`);

  collector.close();
  const processes = execFileSync("ps", ["-A", "-o", "pid=", "-o", "ppid=", "-o", "args="], {
    encoding: "utf8",
  });
  const broker = new RegExp(`^ *(\\d+) +${cluster.daemons.b?.pid} .*--config nats.conf`, "m");
  const pid = Number(broker.exec(processes)?.[1]);
  process.kill(pid, "SIGSTOP");
  const broken = await faults().finally(() => process.kill(pid, "SIGCONT"));
  expect(broken).toContainEqual(
    expect.objectContaining({
      check: "routes",
      machine: "b",
      message: expect.stringContaining('"a", "relayed"'),
    }),
  );
  expect(broken.filter(({ check }) => check === "collector")).toHaveLength(3);
  expect(JSON.stringify(broken)).not.toContain("hush");

  await cluster.coordinator.stop();
  expect(await cluster.cli(["doctor"])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^problem +coordinator .*nothing listens there.\n +Fix: Start one/),
  });
});

test("bash completes commands, subcommands, choices and options, and leaves the rest to file names", async (context) => {
  needsProgram(context, "bash");
  const { stdout: script } = await headrace(["completion", "bash"]);
  const offered = (line) => {
    const press = `COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _headrace; echo "\${COMPREPLY[*]}"`;
    const args = ["-c", `${script}\n${press}`, "bash", "headrace", ...line.split(" ")];
    return execFileSync("bash", args, { encoding: "utf8" }).trim();
  };
  expect(offered("do")).toBe("down doctor");
  expect(offered("trace ")).toBe("list view");
  expect(offered("completion ")).toBe("bash zsh");
  expect(offered("stop flow --g")).toBe("--grace");
  expect(offered("trace view --js")).toBe("--json");
  expect(offered("run ")).toBe("");
});
