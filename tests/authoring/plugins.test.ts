/** Nodes and operators that are loaded by URL, and what plugins add. */
import { execFileSync, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, test } from "vitest";
import { defer, temporaryFolder } from "../harness/cleanup.ts";
import { Flow, flow } from "../harness/flows.ts";
import { headrace, project, startCluster } from "../harness/index.ts";
import { needs } from "../harness/needs.ts";

const digest = (text: string) => createHash("sha256").update(text).digest("hex");
const SOURCE = `import { source } from "headrace"; export default source({ run: () => [{ n: 1 }, { n: 2 }] });`;
const SINK = `import { sink } from "headrace"; export default sink({ process: ({ n }) => console.log(n) });`;
const CUSTOM = `import { Node } from "headrace"; const node: Node = await Node.init(); console.log(JSON.stringify(node.id));`;
const SCRIPT = '#!/bin/sh\necho "\\"$1\\""\n';

describe("https", () => {
  needs(spawnSync("openssl", ["version"]).status === 0, "Install openssl.");

  async function serve() {
    const folder = temporaryFolder();
    const [key, cert] = [join(folder, "key"), join(folder, "cert")];
    const request =
      "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1";
    execFileSync("openssl", [...request.split(" "), "-keyout", key, "-out", cert], { stdio: "ignore" });
    const files = { "/source.ts": SOURCE, "/sink.js": SINK, "/custom.ts": CUSTOM, "/tool": SCRIPT };
    const server = createServer(
      { key: readFileSync(key), cert: readFileSync(cert) },
      ({ url = "", headers }, response) => {
        const [path = ""] = url.split("?");
        if (headers.authorization !== `Basic ${btoa("me:hunter2")}`) response.writeHead(401).end();
        else if (path === "/moved/tool") response.writeHead(302, { location: "/tool" }).end();
        else if (path === "/plain")
          response.writeHead(302, { location: `http://${headers.host}/tool` }).end();
        else if (path === "/circle") response.writeHead(302, { location: path }).end();
        else if (path === "/huge") response.writeHead(200, { "content-length": 2 ** 31 }).flushHeaders();
        else response.writeHead(files[path] ? 200 : 404).end(files[path]);
      },
    );
    await once(server.listen(0, "127.0.0.1"), "listening");
    const close = () => server.close().closeAllConnections();
    defer(close);
    return { cert, close, base: `https://me:$PASSWORD@127.0.0.1:${(server.address() as AddressInfo).port}` };
  }

  test("downloads are checked, cached and run, and their failures show no secret", async () => {
    const { cert, base, close } = await serve();
    const cluster = await startCluster({ env: { NODE_EXTRA_CA_CERTS: cert, PASSWORD: "hunter2" } });
    for (const [path, cause] of [
      ["/tool", `is ${digest(SCRIPT)}, but the dataflow expects`],
      ["/plain", "which is not HTTPS"],
      ["/circle", "redirects more than 5 times"],
      ["/huge", "larger than the limit"],
      ["/absent", "status 404"],
    ]) {
      const file = flow({ bad: { path: `${base}${path}?key=hunter2`, sha256: digest("other") } });
      const { code, stdout, stderr } = await cluster.cli(["start", file]);
      expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining(cause as string) });
      expect(stdout + stderr).not.toContain("hunter2");
    }

    const local = join(project({ "a $b/custom.ts": CUSTOM }), "a $b/custom.ts");
    const file = flow({
      source: { path: `${base}/source.ts`, sha256: digest(SOURCE), outputs: ["out"] },
      sink: { operator: { path: `${base}/sink.js`, sha256: digest(SINK), inputs: { in: "source/out" } } },
      custom: { path: `${base}/custom.ts`, sha256: digest(CUSTOM) },
      tool: { path: `${base}/moved/tool`, sha256: digest(SCRIPT), args: "hello" },
      local: { path: pathToFileURL(local).href.replace("$", "%24"), sha256: digest(CUSTOM) },
    });
    await Flow.finish(cluster, file);
    close();
    const cached = await Flow.finish(cluster, file);
    const said = await Promise.all(["sink", "custom", "tool", "local"].map((node) => cached.said(node)));
    expect(said).toEqual([[1, 2], ["custom"], ["hello"], ["local"]]);

    writeFileSync(local, `${CUSTOM}// changed`);
    expect((await cluster.cli(["start", file])).stderr).toContain("but the dataflow expects");
  });
});

test("validate suggests a built-in", async () => {
  const outcome = await headrace(["validate", flow({ show: { path: "builtin:///pritn" } })]);
  expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining('Did you mean "print"?') });
});

test("plugins add schemes and extensions, and never see the token", async () => {
  const cluster = await startCluster();
  const files = {
    "plugin.ts": `import { readFileSync } from "node:fs";
      import { plugin, source } from "headrace";
      if (JSON.stringify(process.env).includes("${cluster.token}")) throw new Error("the token is here");
      export default plugin({
        schemes: { shelf: (url: URL) => "shelf" + url.pathname },
        extensions: {
          ".shell": { command: (file) => ["sh", file] },
          ".numbers": { operator: (file) => source({ run: () => readFileSync(file, "utf8").split(" ").map((n) => ({ n: +n })) }) },
        },
        hooks: { onEnd: (status) => console.log("hook saw " + status.state) },
      });`,
    "shelf/sink.ts": SINK,
    "shelf/say.shell": SCRIPT.replace("#!", "#"),
    "few.numbers": "4 5 6",
  };
  const top = { plugins: ["plugin.ts"] };
  const nodes = {
    numbers: { path: "few.numbers", outputs: ["out"] },
    sink: { operator: { path: "shelf:///sink.ts", inputs: { in: "numbers/out" } } },
    say: { path: "shelf:///say.shell", args: "word" },
  };
  const running = new Flow(cluster);
  const attached = await cluster.cli(["start", flow(nodes, top, files), "--attach", "--name", running.name]);
  expect(attached).toMatchObject({ code: 0, stdout: expect.stringContaining("hook saw finished") });
  expect([await running.said("sink"), await running.said("say")]).toEqual([[4, 5, 6], ["word"]]);

  const { stderr } = await cluster.cli([
    "start",
    flow({ lost: { path: "shelv://me:hunter2@here/x" } }, top, files),
  ]);
  expect(stderr).toContain('the hooks of "plugin.ts" will not run');
  expect(stderr).toContain('of "shelv://here/x". Did you mean "shelf"?');
});

test("hooks observe and drive a dataflow, and one that fails stops it", async () => {
  const nodes = {
    door: { outputs: ["in"], code: "while (!node.signal.aborted) await sleep(20);" },
    double: {
      inputs: { in: "door/in" },
      outputs: ["out"],
      code: `for await (const event of node) if (event.type === "input") await node.send("out", event.value * 2, event.metadata);`,
    },
  };
  const withHooks = (hooks: string) =>
    flow(
      nodes,
      { plugins: ["hooks.ts"] },
      { "hooks.ts": `import { plugin } from "headrace"; export default plugin({ hooks: { ${hooks} } });` },
    );
  const file = withHooks(`
    async onStart(dataflow) {
      let answered = false;
      const asking = (async () => { while (!answered) await dataflow.send("door/in", 21, { by: "hook" }); })();
      for await (const { value, metadata } of dataflow.tap("double/out")) {
        console.log("tapped", value, metadata.by, (await dataflow.status()).state);
        break;
      }
      answered = true;
      await asking;
      await dataflow.stop();
    },
    onNodeState: ({ id, state }) => console.log(id, "is", state),
    onEnd: ({ state }) => console.log("ended as", state),`);
  const { code, stdout, stderr } = await headrace(["run", "flow.yml", "--json"], { cwd: dirname(file) });
  expect({ code, stderr }).toMatchObject({ code: 0 });
  expect(JSON.parse(stdout).state).toBe("stopped");
  expect(stderr).toMatch(/double is running.*tapped 42 hook running.*double is stopped.*ended as stopped/s);

  const failed = await headrace(["run", withHooks(`onStart: (dataflow) => dataflow.send("door/inn", 1)`)]);
  expect(failed).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/"hooks.ts" failed in onStart: .*Did you mean "door\/in"/),
  });
  const misspelt = await headrace(["run", withHooks("onstart() {}")]);
  expect(misspelt).toMatchObject({ code: 1, stderr: expect.stringContaining('Did you mean "onStart"?') });
});
