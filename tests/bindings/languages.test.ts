import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { packageRoot } from "../../mesh/package.ts";
import { headrace, temporaryFolder } from "../harness/index.ts";
import { needsJaeger, startJaeger } from "../harness/jaeger.ts";
import { cargoTarget } from "../harness/peers.ts";
import { needsCompilers } from "./c/build.ts";
import { activated, needsPython } from "./python/setup.ts";
import { needsCargo } from "./rust/build.ts";

needsJaeger();
needsCompilers();
needsPython();
needsCargo();

/** With what has been installed and compiled already, so that nothing is fetched. */
function run(cwd: string, env = {}) {
  symlinkSync(join(packageRoot, "node_modules"), join(cwd, "node_modules"));
  symlinkSync(cargoTarget, join(cwd, "target"));
  cpSync(join(packageRoot, "node-api/rust/Cargo.lock"), join(cwd, "Cargo.lock"));
  return headrace(["run"], { cwd, env: { ...activated, CARGO_NET_OFFLINE: "true", ...env } });
}

test("the example passes a message through six languages and two machines, as one trace", async () => {
  const jaeger = await startJaeger();
  const folder = temporaryFolder();
  cpSync(join(packageRoot, "examples/languages"), folder, {
    recursive: true,
    filter: (path) => !/\/(target|node_modules)$/.test(path),
  });
  const { stdout, stderr } = await run(folder, { OTEL_EXPORTER_OTLP_ENDPOINT: jaeger.endpoints.http });
  expect(stdout, stderr).toContain("Hello from TypeScript, Python, C, C++, Rust, WebAssembly");

  await expect.poll(async () => (await jaeger.through("print")).length).toBe(2 * 6 * 6);
  const spans = await jaeger.through("print");
  const byId = new Map(spans.map((span) => [span.spanId, span]));
  const journey = [];
  for (
    let span = spans.find(({ node, name }) => node === "print" && name.startsWith("process"));
    span;
    span = byId.get(span.parentId)
  )
    if (span.name.startsWith("send"))
      journey.unshift(`${span.node} on ${span.attributes["headrace.machine"]}`);
  expect(journey).toEqual(["typescript on a", "python on b", "c on a", "cpp on b", "rust on a", "wasm on b"]);
}, 900_000);

test.each([
  ["python", "Python"],
  ["c", "C"],
  ["cpp", "C++"],
  ["rust", "Rust"],
  ["wasm", "WebAssembly"],
])(
  "a new project in %s runs",
  async (language, name) => {
    const cwd = temporaryFolder();
    expect(await headrace(["new", cwd, "--lang", language])).toMatchObject({ code: 0 });
    const { stdout, stderr } = await run(cwd);
    expect(stdout, stderr).toContain(`Goodbye from TypeScript, ${name}`);
  },
  900_000,
);
