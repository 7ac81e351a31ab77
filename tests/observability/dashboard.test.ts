/** The page, in a real browser, on a real cluster. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { packageRoot } from "../../mesh/package.ts";
import { useBrowser } from "../harness/browser.ts";
import { Flow, flow } from "../harness/flows.ts";
import { project, shared, spawnHeadrace, startCluster } from "../harness/index.ts";

const open = useBrowser();
const MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>';

const endless = (value, pauseMs) => ({
  outputs: ["out"],
  code: `for (let n = 0; !node.signal.aborted; n++) { await node.send("out", ${value}); await sleep(${pauseMs}); }`,
});
const reader = (source, perMessage = "") => ({
  inputs: { in: source },
  code: `for await (const event of node) { ${perMessage} }`,
});

async function visit(cluster, running, ...flags) {
  const { link } = JSON.parse((await cluster.cli(["dashboard", "--json", ...flags])).stdout);
  return open(running ? `${link}&dataflow=${(await running.status()).id}` : link);
}

const box = (page, node, machine) => page.getByRole("group", { name: `${node} on ${machine}`, exact: true });
const link = (page, name) => page.getByRole("link", { name, exact: true });

async function act(page, name, fill = async () => {}) {
  await page.getByRole("button", { name, exact: true }).click();
  await fill();
  await page.getByRole("dialog").getByRole("button", { name, exact: true }).click();
  await page.getByRole("dialog").waitFor({ state: "detached" });
}

test("run --ui logs in, shows the flight example's nodes inside their machines, and then that it has gone", async () => {
  const run = spawnHeadrace(["run", "examples/flights/dataflow.yml", "--ui"], { cwd: packageRoot });
  const page = await open((await run.waitFor(/Dashboard: (\S+)/))[1]);
  await run.waitFor("stays open until Ctrl-C");
  for (const [node, machine] of Object.entries({ read: "edge", statistics: "beefy", report: "desk" })) {
    await box(page, node, machine).getByText("finished").waitFor();
    const inner = await box(page, node, machine).boundingBox();
    const outer = await page.locator(".frame", { hasText: machine }).boundingBox();
    const margins = [inner.x - outer.x, inner.y - outer.y, outer.x + outer.width - inner.x - inner.width];
    expect(Math.min(...margins, outer.y + outer.height - inner.y - inner.height)).toBeGreaterThan(0);
  }
  expect(await page.getByTitle("read/flights -> statistics/flights").innerText()).toMatch(/20 sent.*p99 \d/s);
  expect(page.url()).not.toContain("hr1");

  expect((await run.stop("SIGINT")).code).toBe(0);
  await page.getByRole("alert").getByText("Disconnected").waitFor();
});

describe("on a cluster", () => {
  const cluster = shared(() =>
    startCluster({
      machines: { a: ["--label", "zone=north"], b: [] },
      coordinator: { env: { HEADRACE_JAEGER: "http://jaeger.example:16686" } },
    }),
  );

  test("with no link it asks for a token, and by keyboard alone one gets to the machines", async () => {
    const page = await open(`http://${cluster().address}/`);
    for (const token of ["wrong", cluster().token]) {
      await page.getByLabel("Token").fill(token);
      await page.keyboard.press("Enter");
      if (token === "wrong") await page.getByRole("alert").getByText("refused").waitFor();
    }
    await page.getByText("No dataflow has been started").waitFor();
    const focused = () => page.evaluate(() => document.activeElement.textContent);
    await expect.poll(() => page.keyboard.press("Tab").then(focused)).toBe("Machines");
    await page.keyboard.press("Enter");
    expect(await page.getByRole("row", { name: "zone=north" }).innerText()).toMatch(
      /^a\s+ready.*used of.*reserved.*ms/s,
    );

    const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const light = await background();
    await page.emulateMedia({ colorScheme: "dark" });
    await expect.poll(background).not.toBe(light);
  });

  test("an edge of images shows their type, their shape and the picture", async () => {
    const image =
      "new Tensor(new Uint8Array(720).map((_, at) => (at < 360 ? [200, 10, 0] : [0, 20, 90])[at % 3]), [12, 20, 3])";
    const camera = { before: 'import { Tensor } from "headrace";', ...endless(`{ n, image: ${image} }`, 50) };
    const running = await Flow.start(cluster(), flow({ camera, viewer: reader("camera/out") }));
    const page = await visit(cluster(), running);
    await page.getByTitle("camera/out -> viewer/in").click();
    await link(page, "Messages").click();
    await page.getByRole("columnheader", { name: "image Tensor<uint8>[12, 20, 3]" }).waitFor();
    await page.getByRole("button", { name: "Hold" }).click();
    const corners = await page
      .getByRole("img", { name: "image" })
      .first()
      .evaluate(async (picture) => {
        await picture.decode();
        const canvas = new OffscreenCanvas(20, 12).getContext("2d");
        canvas.drawImage(picture, 0, 0);
        return [...canvas.getImageData(0, 0, 1, 1).data, ...canvas.getImageData(19, 11, 1, 1).data];
      });
    expect(corners).toEqual([200, 10, 0, 255, 0, 20, 90, 255]);
    await running.stop();
  });

  test("a budget's notice leads to each path's bars, its cause and its slowest trace", async () => {
    const sink = "<b>bold";
    const running = await Flow.finish(
      cluster(),
      flow({
        source: {
          on: "a",
          outputs: ["out"],
          code: 'for (let n = 0; n < 30; n++) await node.send("out", n);',
        },
        embed: {
          on: "b",
          outputs: ["out"],
          ...reader(
            "source/out",
            'if (event.type === "input") { await sleep(50); await node.send("out", 1); }',
          ),
        },
        [sink]: { on: "a", ...reader({ source: "embed/out", latency_budget: "10ms" }, "await sleep(40);") },
        audit: { on: "b", ...reader("source/out") },
      }),
    );
    const page = await visit(cluster(), running);
    await page.getByText(`30 messages were over the latency budget of "${sink}/in"`).waitFor();
    await link(page, "Show why").click();

    const [path] = (await cluster().client.latency(running.name)).paths.filter(({ to }) => to === sink);
    const section = page.getByRole("region", { name: `source to ${sink}` });
    await section.getByText(path.cause).waitFor();
    expect(await section.locator("b").count()).toBe(0);
    for (const [name, group] of Object.entries({ Typical: "typical", "Slowest 1%": "slow" })) {
      const bar = section.getByRole("figure", { name }).locator("div");
      const queue = await bar.getByTitle("source/out -> embed/in: queue").boundingBox();
      expect(queue.width / (await bar.boundingBox()).width).toBeCloseTo(path.hops[0][group].queue, 2);
    }
    await section.getByRole("link", { name: "Slowest trace" }).click();
    expect(await link(page, "Open in Jaeger").getAttribute("href")).toBe(
      `http://jaeger.example:16686/trace/${path.slowestTraceId}`,
    );
    await page.getByRole("table", { name: "Waterfall" }).waitFor();
  });

  test("a slowed node is flagged, and its edge shows its latency, its messages and a trace", async () => {
    const running = await Flow.start(
      cluster(),
      flow({
        source: { on: "a", ...endless(`[{ n, note: ${JSON.stringify(MARKUP)} }]`, 5) },
        quick: { on: "a", ...reader("source/out") },
        slow: {
          on: "b",
          ...reader(
            { source: "source/out", queue_size: 4, queue_policy: "backpressure" },
            "await sleep(100);",
          ),
        },
      }),
    );
    const page = await visit(cluster(), running);
    await box(page, "slow", "b").getByText("bottleneck").waitFor();
    expect(await page.locator(".box.slow").count()).toBe(1);
    expect(await page.locator(".label.slow a").getAttribute("title")).toBe("source/out -> slow/in");

    await link(page, "Show the edge").click();
    await page
      .getByRole("figure")
      .getByText(/p99 \d/)
      .waitFor();
    await link(page, "Messages").click();
    await page.getByRole("columnheader", { name: "n Float64" }).waitFor();
    expect(await page.getByRole("cell", { name: MARKUP, exact: true }).count()).toBeGreaterThan(0);

    await link(page, "Slowest traces").click();
    const second = page.getByRole("table", { name: "Traces" }).getByRole("link").nth(1);
    const id = await second.innerText();
    await second.click();
    await page.getByText(`Trace ${id}`).waitFor();
    const hop = page.getByRole("table", { name: "Waterfall" }).locator("tr.chosen");
    await hop.first().waitFor();
    expect(await hop.allInnerTexts()).toEqual(
      ["deliver", "transit", "queue", "process"].map((stage) =>
        expect.stringMatching(`${stage} source/out\\s+slow on b`),
      ),
    );
    expect(await link(page, "Open in Jaeger").getAttribute("href")).toMatch(
      `http://jaeger.example:16686/trace/${id}`,
    );

    await act(page, "Stop");
    expect((await running.ended()).state).toBe("stopped");
  });

  test("markup in names and logs stays text, logs can be searched, and a viewer has nothing to press", async () => {
    const name = "<i>odd&amp;";
    const talker = {
      code: `console.log(${JSON.stringify(MARKUP)}); console.log("plain"); for await (const _ of node);`,
    };
    const running = await Flow.start(cluster(), flow({ [name]: { on: "a", ...talker } }));
    const page = await visit(cluster(), running, "--viewer");
    await box(page, name, "a").getByRole("link", { name }).click();
    await page.getByRole("figure", { name: "Memory" }).getByText(/MiB/).waitFor();
    await link(page, "Logs").click();
    await page.getByRole("log").getByText("plain").waitFor();
    await page.getByRole("searchbox").fill("BOLD");
    expect(await page.getByRole("log").locator("div > :last-child").allInnerTexts()).toEqual([MARKUP]);
    expect([await page.locator("main :is(img, b, i)").count(), await page.title()]).toEqual([0, "Headrace"]);

    expect(await page.getByRole("button", { name: /Stop|Restart|Scale|Move/ }).count()).toBe(0);
    expect(await link(page, "Editor").count()).toBe(0);
    await running.stop();
  });

  test("the editor marks a mistake, and what is done on the canvas rewrites the YAML and can be applied", async () => {
    const text = `# Kept.
nodes:
  - id: clock
    path: builtin:///timer     # Kept too.
    params: { period: 100ms }
    outputs: [ticks]
    deploy: { machine: a }
`;
    const running = await Flow.start(cluster(), join(project({ "flow.yml": text }), "flow.yml"));
    const [{ pid }] = (await running.status()).nodes;
    const page = await visit(cluster(), running);
    await link(page, "Editor").click();
    const findings = page.getByRole("region", { name: "Findings" });
    await page.getByLabel("YAML").press("Control+End");
    await page.keyboard.insertText("    replica: 2");
    await findings.getByText(/Line 8: .*Did you mean "replicas"/).waitFor();
    expect(await page.getByRole("button", { name: "Apply" }).isDisabled()).toBe(true);
    await page.getByRole("button", { name: "Discard changes" }).click();

    await page.getByLabel("Add a built-in node").selectOption("print");
    await page.getByLabel("Pin print").selectOption("b");
    await findings.getByText('Node "print" will be added.').waitFor();
    await expect.poll(() => page.getByLabel("Pin print").inputValue()).toBe("b");
    await box(page, "print", "b").waitFor();
    await box(page, "clock", "a")
      .locator(".source .connectable")
      .dragTo(box(page, "print", "b").locator(".connectable"), { steps: 5 });
    await box(page, "print", "b").getByText("ticks").waitFor();

    const download = page.waitForEvent("download");
    await page.getByRole("button", { name: "Download" }).click();
    const added =
      "  - id: print\n    path: builtin:///print\n    deploy: { machine: b }\n    inputs: { ticks: clock/ticks }\n";
    expect(readFileSync(await (await download).path(), "utf8")).toBe(text + added);

    await act(page, "Apply");
    await expect.poll(() => running.lines("print")).toContainEqual(expect.stringContaining('"tick"'));
    expect((await running.status()).nodes).toMatchObject([{ pid }, { id: "print", machine: "b" }]);
    await running.stop();
  });

  test("the admin scales, moves and restarts a node, is told why not, and drains a machine", async () => {
    const running = await Flow.start(
      cluster(),
      flow({ source: { on: "a", ...endless("n", 50) }, work: { ...reader("source/out"), on: "a" } }),
    );
    const page = await visit(cluster(), running);
    const replicas = async () => (await running.status()).nodes.filter(({ id }) => id === "work");
    const settled = (...each) =>
      expect.poll(replicas).toMatchObject(each.map((one) => ({ ...one, state: "running", changing: false })));
    await link(box(page, "work", "a"), "work").click();
    await act(page, "Move", () => page.getByLabel("Machine").selectOption("b"));
    await settled({ machine: "b", epoch: 2 });
    await act(page, "Restart");
    await settled({ epoch: 3 });
    await page.getByRole("button", { name: "Scale" }).click();
    await page.getByRole("spinbutton").fill("999");
    await page.keyboard.press("Enter");
    await page.getByRole("dialog").getByText("256").waitFor();
    await page.keyboard.press("Escape");
    await act(page, "Scale", () => page.getByRole("spinbutton").fill("2"));
    await box(page, "work", "b").getByText("×2").waitFor();

    await link(page, "Machines").click();
    await page.getByRole("row", { name: "zone=north" }).getByRole("button", { name: "Drain" }).click();
    await page
      .getByRole("dialog")
      .getByText(/"source".*pinned/)
      .waitFor();
    await page.getByRole("dialog").getByRole("button", { name: "Drain" }).click();
    await page.getByRole("cell", { name: "draining", exact: true }).waitFor();
    await act(page, "End drain");
    await running.stop();
  });

  test("a workflow's runs show the path that each took", async () => {
    const workflow = {
      triggers: [{ id: "twice", use: "interval", config: { every: "10ms", count: 2 } }],
      steps: [
        { id: "first", use: "log", with: { message: "one" } },
        {
          id: "odd",
          use: "log",
          with: { message: "two" },
          after: { step: "first", when: "trigger.tick == 1" },
        },
      ],
    };
    const running = await Flow.finish(cluster(), join(project({ "flow.yml": workflow }), "flow.yml"));
    const page = await visit(cluster(), running);
    await link(page, "Runs").click();
    expect(await page.getByRole("row", { name: "Run 2" }).innerText()).toMatch(/twice.*first.*odd/s);
    expect(await page.getByRole("row", { name: "Run 1" }).innerText()).not.toContain("odd");
    await link(page, "Run 1").click();
    await page.getByRole("table", { name: "Steps" }).getByRole("row", { name: "odd skipped" }).waitFor();
    await link(page, "Editor").click();
    await page.getByText("headrace apply").waitFor();
  });
});

test("when a daemon is killed its node moves on the page, which tells of the failure and the failover", async () => {
  const cluster = await startCluster({ machines: { a: [], b: [] } });
  const running = await Flow.start(
    cluster,
    flow({ work: { code: "for await (const _ of node);", restart_policy: "on-failure" } }),
  );
  const [{ machine: from }] = (await running.status()).nodes;
  const to = from === "a" ? "b" : "a";
  const page = await visit(cluster, undefined);
  await box(page, "work", from).getByText("running").waitFor();

  await cluster.daemons[from].stop("SIGKILL");
  await box(page, "work", to).getByText("1 restart").waitFor();
  expect(await box(page, "work", from).count()).toBe(0);
  await link(box(page, "work", to), "work").click();
  await page.getByText(/Last failure.*lost/).waitFor();
  await link(page, "Machines").click();
  await page.getByText(`Node "work" failed over from "${from}" to "${to}".`).waitFor();
  await expect
    .poll(() => page.getByRole("table", { name: "Machines" }).innerText())
    .toMatch(new RegExp(`${from}\\s+lost`));
});
