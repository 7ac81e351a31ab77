/** The HTTP API as a script or another site meets it. */
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { Flow, flow } from "../harness/flows.ts";
import { needs, shared, startCluster } from "../harness/index.ts";
import { virtualenv } from "../harness/peers.ts";

const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));

async function ask(method, path, body?, token = cluster().token) {
  const response = await fetch(
    `http://${cluster().address}${path.startsWith("/") ? "" : "/api/v1/"}${path}`,
    {
      method,
      headers: token ? { authorization: `Bearer ${token}` } : {},
      body: body && JSON.stringify(body),
    },
  );
  const isJson = response.headers.get("content-type")?.includes("json");
  return { status: response.status, answer: await (isJson ? response.json() : response.text()) };
}
const answerTo = async (...request) => (await ask(...request)).answer;

async function operations() {
  const { paths } = await answerTo("GET", "openapi.json");
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({
      method: method.toUpperCase(),
      path,
      ...operation,
    })),
  );
}

const pipeline = () =>
  flow({
    source: {
      on: "a",
      outputs: ["out"],
      code: 'while (!node.signal.aborted) { await node.send("out", 1); await sleep(20); }',
    },
    sink: { inputs: { in: "source/out" }, code: "for await (const _ of node);" },
  });

test("every route needs a token, and a viewer may use only those that change nothing", async () => {
  const { token: viewer } = await answerTo("POST", "logins", { viewer: true });
  const allowed = [];
  for (const { method, path } of await operations()) {
    const call = [method, path.replace(/\{\w+\}/g, "x"), method === "GET" ? undefined : {}];
    expect((await ask(...call, null)).status, path).toBe(401);
    const isAllowed = (await ask(...call, viewer)).status !== 403;
    if (isAllowed !== (method === "GET"))
      allowed.push(`${isAllowed ? "" : "not "}${method} ${path.split("/").at(-1)}`);
  }
  expect(allowed.sort()).toEqual([
    ..."logins logs peek plan tap untap".split(" ").map((name) => `POST ${name}`),
    "not GET source",
  ]);
});

test("a login cannot be raised, lengthened or altered, and ends with the token that it stands for", async () => {
  const first = await answerTo("POST", "logins", { viewer: true });
  expect(first.expiresAt - Date.now()).toBeLessThanOrEqual(12 * 3_600_000);
  expect(await answerTo("POST", "logins", {}, first.token)).toEqual(first);
  for (const forged of [first.token.replace("viewer", "admin"), first.token.replace(/-\d/, "-9")])
    expect((await ask("GET", "session", undefined, forged)).status).toBe(401);
  expect(await answerTo("GET", "session", undefined, first.token)).toMatchObject({ role: "viewer" });
  await ask("POST", "tokens", { role: "viewer", renew: true });
  expect((await ask("GET", "session", undefined, first.token)).status).toBe(401);
});

test("what another site can make a browser send gets nothing, under any name, and cannot frame the page", async () => {
  const { token, address } = cluster();
  const headers = { host: "rebound.example", origin: "http://rebound.example", cookie: `token=${token}` };
  const send = (method, path) =>
    new Promise((resolve) => request(`http://${address}${path}`, { method, headers }, resolve).end());
  for (const method of ["GET", "POST", "OPTIONS"]) {
    const response = (await send(method, `/api/v1/dataflows?token=${token}`)).resume();
    expect(response.statusCode).toBe(401);
    expect(Object.keys(response.headers).filter((name) => /access-control|cookie/.test(name))).toEqual([]);
  }
  const page = (await send("GET", "/")).resume();
  expect(page.headers["content-security-policy"]).toMatch(/^default-src 'self';.*frame-ancestors 'none'/);
});

test("answers match the description", async () => {
  const running = await Flow.start(cluster(), pipeline());
  const { schemas } = (await answerTo("GET", "openapi.json")).components;
  const plain = (await operations()).filter(
    ({ method, parameters, operationId }) =>
      method === "GET" &&
      schemas[`${operationId}Answer`] &&
      parameters.every((one) => one.name === "dataflow" || !one.required),
  );
  expect(plain.length).toBeGreaterThan(12);
  for (const { path, operationId } of plain) {
    const { status, answer } = await ask("GET", path.replace("{dataflow}", running.name));
    const { error } = z.fromJSONSchema(schemas[`${operationId}Answer`]).safeParse(answer);
    expect({ path, status, error }).toEqual({ path, status: 200, error: undefined });
  }
  await running.stop();
});

describe("by another program's judgement", () => {
  const validator = join(virtualenv, "bin", "openapi-spec-validator");
  needs(existsSync(validator), 'Run "npm run peers"; it needs Python.');

  test("the description is valid OpenAPI", async () => {
    const input = JSON.stringify(await answerTo("GET", "openapi.json"));
    expect(spawnSync(validator, ["-"], { input, encoding: "utf8" })).toMatchObject({
      status: 0,
      stdout: "stdin: OK\n",
    });
  });
});

test("a preview foretells what an edit does, and an edit from an outdated text is refused", async () => {
  const file = pipeline();
  const running = await Flow.start(cluster(), file);
  const route = `dataflows/${running.name}/source`;
  const { source: base } = await answerTo("GET", route);
  expect(base).toBe(readFileSync(file, "utf8"));
  const preview = (source) => answerTo("POST", "preview", { source, dataflow: running.name });
  expect(await preview(base)).toMatchObject({ problems: [], changes: [], refusal: null });
  expect((await preview(base.replace("machine: a", "machine: z"))).refusal).toContain('"z"');
  expect((await preview("nodes: [{ id: m, module: /etc/passwd }]")).problems).toMatchObject([
    { line: 1, message: expect.stringContaining("headrace apply") },
  ]);

  const source = `${base}    replicas: 3\n`;
  const { changes, placements } = await preview(source);
  expect(changes).toEqual([{ node: "sink", kind: "replaced" }]);
  expect(await answerTo("POST", route, { source, base })).toEqual({ changes });
  await expect
    .poll(async () => (await running.status()).nodes)
    .toMatchObject(
      placements.map(({ id, replica, machine }) => ({ id, replica, machine, state: "running" })),
    );
  expect((await ask("POST", route, { source: base, base })).status).toBe(409);
  await running.stop();
});
