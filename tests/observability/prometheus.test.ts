/** The metrics, their exemplars, and the files of deploy/monitoring, with a real Prometheus. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { packageRoot } from "../../mesh/package.ts";
import { Flow, flow } from "../harness/flows.ts";
import { findProgram, needs, project, spawnProcess, startCluster } from "../harness/index.ts";
import { freeAddresses } from "../harness/jaeger.ts";

needs(["prometheus", "promtool"].every(findProgram), "Install Prometheus, with its promtool.");

const ALERTS = join(packageRoot, "deploy/monitoring/alerts.yml");
const { rules } = parse(readFileSync(ALERTS, "utf8")).groups[0];
const { panels } = JSON.parse(readFileSync(join(packageRoot, "deploy/monitoring/grafana.json"), "utf8"));

test("every panel's query has data, and an exemplar leads to a trace", async () => {
  const cluster = await startCluster();
  const running = await Flow.start(
    cluster,
    flow({
      source: {
        outputs: ["out"],
        code: 'while (!node.signal.aborted) { await node.send("out", 1); await sleep(100); }',
      },
      'si"nk\\': {
        inputs: { in: { source: "source/out", latency_budget: "1ms" } },
        code: "for await (const event of node) await sleep(5);",
      },
    }),
  );
  const scrape = {
    job_name: "headrace",
    authorization: { credentials: cluster.token },
    static_configs: [{ targets: [cluster.address] }],
  };
  const cwd = project({
    "prometheus.yml": { global: { scrape_interval: "1s" }, rule_files: [ALERTS], scrape_configs: [scrape] },
  });
  const [address] = await freeAddresses(1);
  const command = [
    "prometheus",
    "--config.file=prometheus.yml",
    "--storage.tsdb.path=data",
    `--web.listen-address=${address}`,
    "--enable-feature=exemplar-storage",
  ];
  await spawnProcess(command, { cwd }).waitFor("Server is ready");
  const ask = async (route: string, query: string) => {
    const answer = await (
      await fetch(`http://${address}/api/v1/${route}?${new URLSearchParams({ query })}`)
    ).json();
    expect(answer, query).toMatchObject({ status: "success" });
    return answer.data;
  };

  const queries = panels
    .flatMap(({ targets }) => targets)
    .map(({ expr, exemplar }) => ({
      exemplar,
      expr: expr.replaceAll("$dataflow", running.name).replaceAll("$__rate_interval", "1m"),
    }));
  for (const { expr } of queries) {
    const values = async () => (await ask("query", expr)).result.map(({ value }) => Number(value[1]));
    await expect
      .poll(values, { timeout: 60_000, message: expr })
      .toSatisfy((all) => all.some(Number.isFinite));
  }
  for (const name of rules.flatMap(({ expr }) => expr.match(/headrace_\w+/g)))
    expect((await ask("query", name)).result, name).not.toEqual([]);
  expect((await ask("query", rules[0].expr)).result).toMatchObject([{ metric: { to: 'si"nk\\/in' } }]);

  const exemplars = () => ask("query_exemplars", queries.find(({ exemplar }) => exemplar).expr);
  await expect.poll(exemplars).not.toEqual([]);
  const [{ seriesLabels, exemplars: found }] = await exemplars();
  expect(seriesLabels).toMatchObject({ from: "source", to: 'si"nk\\' });
  expect(Number(found[0].value)).toBeLessThanOrEqual(Number(seriesLabels.le.replace("Inf", "Infinity")));
  await expect
    .poll(async () => (await cluster.cli(["trace", "view", found[0].labels.trace_id])).stdout)
    .toContain("process source/out");

  for (const accept of ["*/*", "text/plain, application/openmetrics-text;q=0.5"]) {
    const headers = { authorization: `Bearer ${cluster.token}`, accept };
    const response = await fetch(`http://${cluster.address}/metrics`, { headers });
    expect(response.headers.get("content-type")).toContain("text/plain; version=0.0.4");
    const text = await response.text();
    expect(text).toContain("headrace_path_latency_seconds_bucket{");
    expect(text).not.toMatch(/trace_id|# EOF/);
  }
  await running.stop();
});

test("each alert is silent for two healthy hours, and fires once its fault has begun", async () => {
  // One value a minute: how each series goes for 120 minutes, and then for 20 more.
  const series = {
    headrace_edge_delivered_total: "0+100x140",
    headrace_edge_over_budget_total: "0+0x120 5+5x19",
    'headrace_path_latency_seconds_bucket{le="0.01"}': "0+100x120 12000+0x19",
    'headrace_path_latency_seconds_bucket{le="1"}': "0+100x140",
    'headrace_path_latency_seconds_bucket{le="+Inf"}': "0+100x140",
    headrace_node_restarts_total: "0+0x120 1+1x19",
    'headrace_dataflow_state{state="failed"}': "0+0x120 1+0x19",
    headrace_machine_up: "1+0x120 0+0x19",
  };
  const all = rules.map(({ alert }) => ({ labels: `{alertname="${alert}"}`, value: 1 }));
  const checks = [
    { expr: "ALERTS", eval_time: "120m", exp_samples: [] },
    { expr: 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: "140m", exp_samples: all },
  ];
  const input = Object.entries(series).map(([name, values]) => ({ series: name, values }));
  const cwd = project({
    "test.yml": {
      rule_files: [ALERTS],
      tests: [{ interval: "1m", input_series: input, promql_expr_test: checks }],
    },
  });
  const { code, stdout, stderr } = await spawnProcess(["promtool", "test", "rules", "test.yml"], { cwd })
    .exited;
  expect(code, stdout + stderr).toBe(0);
});
