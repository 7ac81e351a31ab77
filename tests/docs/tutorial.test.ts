/** Follows the tutorial on two hosts: it writes each file, runs each command as typed, and checks each output shown. */
import { symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expect, test } from "vitest";
import { distFile } from "../../mesh/package.ts";
import { activated, needsPython } from "../bindings/python/setup.ts";
import { temporaryFolder } from "../harness/cleanup.ts";
import { spawnProcess } from "../harness/index.ts";
import { needsJaeger } from "../harness/jaeger.ts";
import { needsNamespaces, network } from "../harness/network.ts";
import { peers } from "../harness/peers.ts";
import { samples } from "../harness/samples.ts";

needsNamespaces();
needsPython();
needsJaeger();

/** A line of shown output, in which "…" stands for anything and spaces may be wider. */
const patternOf = (line) =>
  new RegExp(line.replace(/[.|/]/g, "\\$&").replace(/ ?… ?/g, ".*").replaceAll(" ", " +"));

test("the tutorial", async () => {
  const hosts = network("desk", "beefy");
  const bin = temporaryFolder();
  symlinkSync(distFile("cli.js"), join(bin, "headrace"));
  symlinkSync(peers.jaeger.file, join(bin, "jaeger"));
  const shellOn = (host, env) => {
    const options = { prefix: host.prefix, cwd: temporaryFolder() };
    const PATH = [bin, env.PATH].join(delimiter);
    const variables = { ...env, PATH, HEADRACE_HOME: temporaryFolder() };
    return {
      ...options,
      run: (script) => spawnProcess(["sh", "-ec", script], { ...options, env: variables }),
    };
  };
  const shells = {
    desk: shellOn(hosts.desk, { PATH: process.env.PATH }),
    beefy: shellOn(hosts.beefy, activated),
  };

  let token = "";
  let output = "";
  for (const sample of samples.filter(({ page }) => page === "docs/tutorial/first-cluster.md")) {
    const text = sample.text.replaceAll("10.0.0.1", hosts.desk.address).replace("=TOKEN", `=${token}`);
    const [heading, ...lines] = text.trimEnd().split("\n");
    if (sample.language === "text") {
      for (const line of [heading, ...lines]) expect(output).toMatch(patternOf(line));
    } else if (sample.language !== "sh") {
      writeFileSync(join(shells.desk.cwd, heading.replace(/^\S+ /, "")), text);
    } else {
      const shell = shells[/^# on (\w+)/.exec(heading)[1]];
      if (heading.endsWith("it keeps running")) await shell.run(`exec env ${lines[0]}`).waitFor(/is ready/);
      else {
        const { code, stdout, stderr } = await shell.run(text).exited;
        expect(code, `${text}${stderr}`).toBe(0);
        output = stdout + stderr;
        if (text.includes("token join")) token = stdout.trim();
      }
    }
  }

  // What the last paragraph says of the first link.
  const [, origin, id] = /(http:\S+)\/trace\/(\w+)/.exec(output);
  const fetchTrace = `fetch("${origin}/api/v3/traces/${id}").then((answer) => answer.text()).then(console.log)`;
  const { stdout } = await spawnProcess([process.execPath, "-e", fetchTrace], hosts.desk).exited;
  const { resourceSpans } = JSON.parse(stdout).result;
  const services = resourceSpans.map(
    ({ resource }) => resource.attributes.find(({ key }) => key === "service.name").value.stringValue,
  );
  expect(new Set(services)).toEqual(new Set(["sensor", "mean", "report"]));
  const spans = resourceSpans.flatMap(({ scopeSpans }) => scopeSpans.flatMap((scope) => scope.spans));
  expect(spans.map(({ name }) => name)).toEqual(
    expect.arrayContaining(["queue sensor/readings", "transit sensor/readings", "process mean/mean"]),
  );
}, 180_000);
