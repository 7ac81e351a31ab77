/** Nodes that share GPUs, on daemons that detect them through a stand-in for nvidia-smi. */
import { delimiter } from "node:path";
import { expect, test } from "vitest";
import { Flow, flow } from "../harness/flows.ts";
import { headrace, project, startCluster } from "../harness/index.ts";
import { nvidiaSmi } from "../harness/nvidia-smi.ts";

function withGpus(...gpus: Parameters<typeof nvidiaSmi>) {
  return { env: { PATH: project({ "nvidia-smi": nvidiaSmi(...gpus) }) + delimiter + process.env.PATH } };
}

const sayDevice = "say(process.env.CUDA_VISIBLE_DEVICES);";
const user = (resources: object, labels = {}) => ({
  code: `${sayDevice} for await (const event of node);`,
  inputs: { tick: "headrace/timer/secs/1" },
  deploy: { resources, labels },
});

test("dataflows share a GPU until it is full, and the commands show what is left", async () => {
  const t4 = withGpus(["Tesla T4", 16_384], ["Tesla T4", 16_384]);
  const cluster = await startCluster({
    machines: { plain: [], t4, told: ["--gpus", "1", "--gpu-memory", "2GiB"] },
  });
  const first = await Flow.start(
    cluster,
    flow({ a: user({ gpus: 0.25 }, { "gpu.model": "Tesla T4" }), b: user({ gpu_memory: "8GiB" }) }),
  );
  await expect.poll(async () => [await first.said("a"), await first.said("b")]).toEqual([["0"], ["0"]]);
  const { stdout } = await cluster.cli(["machines"]);
  expect(stdout).toMatch(/^t4 .* 0\.75\/2 +12GiB\/32GiB .* gpu\.model=Tesla T4 gpu\.memory=16GiB$/m);
  expect(stdout).toMatch(/^told .* 0\/1 +0B\/2GiB /m);

  const plan = async (resources: object) => {
    const { stdout, stderr } = await cluster.cli(["plan", flow({ c: user(resources) })]);
    return stdout + stderr;
  };
  expect(await plan({ gpus: 0.25 })).toMatch(/^c +t4 +0 +fills a GPU that is partly reserved/m);
  expect(await plan({ gpus: 0.25, gpu_memory: "5GiB" })).toMatch(/^c +t4 +1 /m);
  expect(await plan({ gpus: 2 })).toContain('"t4" has 1 free of its 2 GPUs');
  expect(await plan({ gpus: 1.5 })).toMatch(/flow.yml:\d+:\d+.*a whole number, or a part of one GPU/);

  await cluster.restartCoordinator();
  expect((await cluster.cli(["restart", first.name, "b"])).code).toBe(0);
  await expect.poll(() => first.said("b")).toEqual(["0", "0"]);
  await first.stop();
  expect(await plan({ gpus: 2 })).toMatch(/^c +t4 +0,1 /m);
});

test("run shares the computer's own GPU, and makes up only those that it lacks", async () => {
  const node = (resources: object) => ({ code: sayDevice, deploy: { resources } });
  const run = (nodes: Parameters<typeof flow>[0]) => headrace(["run", flow(nodes)], withGpus(["L4", 24_576]));
  const fitting = await run({ a: node({ gpus: 0.5 }), b: node({ gpu_memory: "12GiB" }) });
  expect(fitting.stdout.match(/"\d"/g)).toEqual(['"0"', '"0"']);
  expect(fitting.stderr).not.toContain("pretends");
  const large = await run({
    a: node({ gpus: 0.6 }),
    b: node({ gpus: 0.6 }),
    c: node({ gpu_memory: "80GiB" }),
  });
  expect(large).toMatchObject({ code: 0, stderr: expect.stringContaining("gpus: 3 (it has 1)") });
});
