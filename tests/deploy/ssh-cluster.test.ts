/** `headrace cluster` against real sshd, on hosts in network namespaces. No systemd is called. */
import { execFileSync, spawnSync } from "node:child_process";
import {
  chmodSync,
  chownSync,
  existsSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { create } from "tar";
import { describe, expect, test } from "vitest";
import { unitText } from "../../cli/deploy/units.ts";
import { findBroker } from "../../mesh/nats/broker.ts";
import { packageRoot } from "../../mesh/package.ts";
import { defer } from "../harness/cleanup.ts";
import { flow } from "../harness/flows.ts";
import { headrace, needs, project, spawnProcess, temporaryFolder } from "../harness/index.ts";
import { type Host, needsNamespaces, network } from "../harness/network.ts";

const SSHD = "/usr/sbin/sshd";
const AWKWARD = `it's "$(exit 9)" \`x\` %h \\ \n; next`;

const ORDINARY = { name: "deployer", id: 41_420 };

/** Returns the home folder of whoever logs in. The host knows one ordinary user besides root. */
async function serveSsh(host: Host, keys: string, owner: number): Promise<string> {
  const home = temporaryFolder();
  chownSync(home, owner, owner);
  // The hosts have no registry, so the package's dependencies are found above it.
  symlinkSync("/run/node_modules", join(home, "node_modules"));
  const { name, id } = ORDINARY;
  const passwd = `${readFileSync("/etc/passwd", "utf8")}${name}:*:${id}:${id}::${home}:/bin/sh\n`;
  const options = [
    `ListenAddress=${host.address}`,
    `AuthorizedKeysFile=${keys}/key.pub`,
    `SetEnv=HOME=${home} PATH=/run/bin:/run/node/bin:/usr/bin:/bin`,
    "StrictModes=no",
    "PidFile=none",
  ];
  const command = [SSHD, "-De", "-f", "/dev/null", "-h", `${keys}/key`, ...options.map((one) => `-o${one}`)];
  // sshd wants a folder in /run. A private /run also puts any systemd out of reach, and has room for the
  // programs and libraries, which may be in folders that only root can enter.
  const script = `set -e
    mount -t tmpfs -o mode=755 none /run
    mkdir /run/sshd /run/bin /run/node /run/node_modules
    mount --bind "$1" /etc/passwd
    mount --bind "$2" /run/node
    mount --bind "$3" /run/node_modules
    cp "$4" /run/bin/nats-server
    shift 4
    exec "$@"`;
  const paths = [
    join(project({ passwd }), "passwd"),
    dirname(dirname(process.execPath)),
    join(packageRoot, "node_modules"),
    await findBroker(),
  ];
  const prefix = [...host.prefix, "unshare", "--mount", "sh", "-c", script, "sh", ...paths];
  await spawnProcess(command, { prefix }).waitFor("Server listening");
  return home;
}

function pack(file: string, version: string): void {
  const cwd = project({ "package.json": { name: "headrace", version, type: "module" } });
  symlinkSync(join(packageRoot, "dist"), join(cwd, "dist"));
  create({ file, cwd, prefix: "package", gzip: true, sync: true, follow: true }, ["package.json", "dist"]);
}

function processesOn({ prefix }: Host) {
  const pids = execFileSync("ip", ["netns", "pids", prefix[3] as string], { encoding: "utf8" }).match(/\d+/g);
  return (pids ?? [])
    .map((pid) => ({ pid, line: String(spawnSync("ps", ["-ww", "-o", "args=", "-p", pid]).stdout) }))
    .filter(({ line }) => line && !/^sshd|<defunct>/.test(line));
}

describe("over ssh", () => {
  needsNamespaces();
  needs(existsSync(SSHD), "Install openssh-server and openssh-client.");

  test("a cluster comes up as an ordinary user on one host and as root on another, is upgraded with no message lost, and leaves nothing", async () => {
    const { desk, one, two } = network("desk", "one", "two");
    const ordinary = `${ORDINARY.name}@${one.address}`;
    const cwd = project({
      "cluster.yml": {
        package: "headrace.tgz",
        ssh_config: "ssh_config",
        systemd: false,
        coordinator: { ssh: ordinary, address: `${one.address}:7420` },
        machines: [
          { id: "one", ssh: ordinary },
          { id: "two", ssh: two.address, labels: { note: AWKWARD }, env: { NOTE: AWKWARD } },
        ],
      },
    });
    execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", join(cwd, "key")]);
    writeFileSync(join(cwd, "known"), `* ${readFileSync(join(cwd, "key.pub"))}`);
    writeFileSync(
      join(cwd, "ssh_config"),
      `IdentityFile ${cwd}/key\nIdentityAgent none\nUserKnownHostsFile ${cwd}/known\nKexAlgorithms curve25519-sha256\n`,
    );
    chmodSync(cwd, 0o755);
    const homes = [await serveSsh(one, cwd, ORDINARY.id), await serveSsh(two, cwd, 0)];
    const processes = () => [one, two].flatMap(processesOn);
    defer(() => {
      for (const { pid } of processes()) spawnSync("kill", ["-KILL", pid]);
    });
    const env: Record<string, string> = {};
    const attempt = (...args: string[]) => headrace(args, { cwd, env, prefix: desk.prefix });
    const run = async (...args: string[]) => {
      const { code, stdout, stderr } = await attempt(...args);
      expect(code, stderr).toBe(0);
      return args.includes("--json") ? JSON.parse(stdout) : stdout;
    };

    pack(join(cwd, "headrace.tgz"), "1.0.0");
    await run("cluster", "up");
    const first = processes();
    await run("cluster", "up");
    expect(processes()).toEqual(first);
    const owners = processesOn(one).map(({ pid }) => statSync(`/proc/${pid}`).uid);
    expect(new Set(owners)).toEqual(new Set([ORDINARY.id]));

    const [head, worker] = homes.map((home) => join(home, ".headrace/clusters/default")) as [string, string];
    const admin = readFileSync(join(head, "coordinator/token"), "utf8").trim();
    Object.assign(env, { HEADRACE_COORDINATOR: `${one.address}:7420`, HEADRACE_TOKEN: admin });
    const joining = (await run("token", "join")).trim();
    expect(readFileSync(join(worker, "daemon.env"), "utf8")).toContain(joining);
    expect(statSync(join(worker, "daemon.env")).mode & 0o077).toBe(0);
    expect(spawnSync("grep", ["-rqF", "-f", join(head, "coordinator/token"), worker]).status).toBe(1);
    for (const token of [admin, joining]) expect(JSON.stringify(first)).not.toContain(token);

    const last = join(cwd, "last");
    const source = {
      on: "one",
      outputs: ["out"],
      before: 'import { existsSync } from "node:fs";',
      code: `
        let n = node.state.get("next") ?? 0;
        for (; !node.signal.aborted && !existsSync(${JSON.stringify(last)}); n++) {
          node.state.set("next", n + 1);
          await node.send("out", n);
          await sleep(10);
        }
        say(n);`,
    };
    // Only a drain can save this one.
    const relay = {
      restart_policy: "never",
      inputs: { in: "source/out" },
      outputs: ["out"],
      code: 'for await (const { type, value } of node) if (type === "input") await node.send("out", value);',
    };
    const sink = {
      on: "two",
      inputs: { in: "relay/out" },
      code: `
        if (process.env.NOTE !== ${JSON.stringify(AWKWARD)}) throw new Error("NOTE is " + process.env.NOTE);
        for await (const { type, value } of node) {
          if (type !== "input") continue;
          if (value !== (node.state.get("next") ?? 0)) throw new Error(value + " is out of turn");
          node.state.set("next", value + 1);
        }
        say(node.state.get("next"));`,
    };
    await run("start", flow({ source, relay, sink }, { restart_policy: "on-failure" }), "--name", "count");

    pack(join(cwd, "headrace.tgz"), "1.0.1");
    const refused = await attempt("cluster", "upgrade");
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('cannot leave "one"') });
    await run("cluster", "upgrade", "--force");
    expect(await run("machines", "--json")).toMatchObject([
      { id: "one", state: "ready", version: "1.0.1" },
      { id: "two", state: "ready", version: "1.0.1", labels: { note: AWKWARD } },
    ]);
    const [release, ...older] = readdirSync(join(head, "releases"));
    expect(older).toEqual([]);
    expect(await run("cluster", "status", "--json")).toMatchObject(
      Array(3).fill({ state: "ready", release }),
    );

    writeFileSync(last, "");
    const { state, nodes } = await run("wait", "count", "--json");
    expect(state).toBe("finished");
    expect(nodes).toMatchObject([
      { id: "source", machine: "one", restarts: 1 },
      { id: "relay", machine: "one", restarts: 0 },
      { id: "sink", machine: "two", restarts: 1 },
    ]);
    const lastSaid = async (node: string) =>
      (await run("logs", "count", node))
        .match(/\b\d+$/gm)
        .map(Number)
        .at(-1);
    const [sent, received] = await Promise.all([lastSaid("source"), lastSaid("sink")]);
    expect(sent).toBeGreaterThan(0);
    expect(received).toBe(sent);

    await run("cluster", "down");
    await expect.poll(processes).toEqual([]);
    for (const home of homes) expect(readdirSync(home)).toEqual(["node_modules"]);
  }, 140_000);
});

test("a bad cluster file is refused with each of its faults, before any host is called", async () => {
  const machines = [{ id: "a", ssh: "-v", env: { HEADRACE_TOKEN: "x" }, memory: "lots" }];
  const cwd = project({
    "cluster.yml": { name: "../up", coordinator: { ssh: "a b", address: "a" }, machines },
  });
  const { code, stderr } = await headrace(["cluster", "up"], { cwd });
  expect(code).toBe(2);
  const places = ["name", "coordinator.ssh", "coordinator.address", "machines.0.ssh", "machines.0.env"];
  for (const place of [...places, "machines.0.memory"]) expect(stderr).toContain(`cluster.yml: ${place}: `);
});

describe("the units", () => {
  needs(spawnSync("systemd-analyze", ["--version"]).status === 0, "Install systemd, for systemd-analyze.");

  test.each(["coordinator", "daemon"] as const)(
    "the %s's is the one that hosts get, and is valid for the system and for a user",
    (role) => {
      const file = join(packageRoot, `deploy/systemd/headrace-${role}@.service`);
      expect(readFileSync(file, "utf8")).toBe(unitText(role));
      const env = { ...process.env, XDG_RUNTIME_DIR: temporaryFolder() };
      for (const scope of ["--system", "--user"]) {
        const { status, stderr } = spawnSync("systemd-analyze", [scope, "verify", file], {
          env,
          encoding: "utf8",
        });
        expect(status, stderr).toBe(0);
        // A bad key or value is only a warning.
        expect(stderr).not.toContain("headrace-");
      }
    },
  );
});
