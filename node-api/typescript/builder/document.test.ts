import { expect, test } from "vitest";
import { parse } from "yaml";
import { z } from "zod";
import { compile } from "../../../graph/compile/compile.ts";
import { expandVariables } from "../../../graph/text/variables.ts";
import { dataflow, operator, sink, source } from "../../../index.ts";
import { compileDraft } from "./document.ts";
import { DRAFT } from "./draft.ts";
import { operatorIn } from "./member.ts";

const graphOf = (flow, module = "flow.ts") => compileDraft(flow[DRAFT], "flow.ts", module).graph;
const drain = sink({ process() {} });

test("the builder and a file give the same graph", () => {
  const flow = dataflow({ name: "same", startTimeout: "9s" });
  const ask = flow.node("ask", "ask.py", { workingDirectory: "sub", cpuAffinity: [0], env: { myMode: "x" } });
  const stage = flow.group("stage", { replicas: 2, deploy: { machine: "b", resources: { memory: "1GiB" } } });
  const first = stage.node("first", (record) => record, {
    input: { source: ask, partitionBy: "key" },
    priority: 2,
  });
  const table = flow.node("table", operator({ queryables: { find: () => 1 } }));
  flow.node("end", drain, {
    input: [first, first.output("error")],
    inputs: { tick: "headrace/timer/secs/1" },
  });
  flow.connect(first, ask.input("back"), { queuePolicy: "drop_oldest", queueSize: 1 });
  flow.connect(ask.query("where"), table.queryable("find"));

  const { graph, issues } = compile(
    parse(`
      name: same
      start_timeout: 9s
      nodes:
        - id: ask
          path: ask.py
          working-directory: sub
          cpu_affinity: [0]
          env: { myMode: x }
          inputs: { back: { source: stage/first/out, queue_policy: drop_oldest, queue_size: 1 } }
          outputs: [out]
          queries: { where: table/find }
        - id: stage
          replicas: 2
          deploy: { machine: b, resources: { memory: 1GiB } }
          operators:
            - id: first
              path: ./flow.ts#stage/first
              priority: 2
              inputs: { in: { source: ask/out, partition_by: key } }
              outputs: [out, error]
        - id: table
          operator: { path: ./flow.ts#table, queryables: [find] }
        - id: end
          operator:
            path: ./flow.ts#end
            inputs: { in: stage/first/out, in.2: stage/first/error, tick: headrace/timer/secs/1 }`),
  );
  expect(issues).toEqual([]);
  expect(graphOf(flow)).toEqual(graph);
});

test("every fault is reported at once", () => {
  const flow = dataflow();
  const numbers = flow.node("numbers", source({ params: z.object({ count: z.int() }), run() {} }), {
    replica: 2,
  });
  flow.declare("later", { input: numbers.output("ot") });
  flow.node("idle", drain);
  flow.node("asker", operator({ queries: { find: {} } }));
  for (const fault of [
    /"later" is declared, but has no implementation/,
    /"numbers": "params" does not fit its type: count/,
    /"replica".*Did you mean "replicas"/,
    /no output "ot". Did you mean "out"/,
    /"idle": nothing feeds it/,
    /"asker": nothing answers its query "find"/,
  ])
    expect(() => graphOf(flow)).toThrow(fault);
});

test("a function that only a timer would call is refused", () => {
  const flow = dataflow();
  flow.node("poll", () => 1, { input: "headrace/timer/secs/1" });
  expect(() => graphOf(flow)).toThrow(/"poll": a function is not called for a timer's ticks/);
});

test("misuse is refused where it happens", () => {
  const flow = dataflow();
  const one = flow.node("one", () => [1]);
  const end = flow.node("end", drain, { input: one });
  expect(() => flow.group("one")).toThrow('There is a node "one" already');
  expect(() => flow.connect(one, end)).toThrow("is connected already");
  expect(() => flow.node("a", drain, { input: end.input("in") })).toThrow("needs a node's output");
  expect(() => dataflow().node("b", drain, { input: one })).toThrow("belongs to another dataflow");
  expect(() => flow.node("c", undefined)).toThrow("needs an operator, a function, a path or a URL");
  expect(() => one.implement("x.ts")).toThrow("implemented already");
});

test.each(["__proto__", "50% #1", "$HOME", "größe"])("a host finds the operator %s", (id) => {
  const flow = dataflow();
  const inline = source({ run() {} });
  flow.node(id, inline);
  const [file, fragment] = expandVariables(graphOf(flow, "$a.ts").nodes[0].operators[0].path, {}).split("#");
  expect(file).toBe("./$a.ts");
  expect(operatorIn({ default: flow }, fragment)).toBe(inline);
  expect(() => operatorIn({ default: dataflow() }, fragment)).toThrow("the same dataflow wherever");
});
