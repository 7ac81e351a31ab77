/**
 * Runs the triggers of a workflow or task graph, and ends its runs. It is used only by the nodes that Headrace
 * compiles those into.
 */
import type { ConductorParams } from "../../graph/workflow/plan.ts";
import { define } from "../../node-api/runtime/operator-host/main.ts";
import type { Trigger } from "../../node-api/typescript/workflow/components.ts";
import { Conductor } from "../workflow/conductor.ts";
import { findTrigger } from "../workflow/modules.ts";

const once: Trigger = { name: "start", run: async (_, { fire }) => void (await fire({})) };

export default define({
  ports: { inputs: [], outputs: ["out"], queries: [], queryables: [] },
  params: undefined,
  check: () => [],
  async prepare(instance, given) {
    const params = given as ConductorParams;
    const triggers = await Promise.all(
      params.triggers.map((one) => findTrigger(instance.session.setup.folder, one)),
    );
    return new Conductor(instance, params, params.target === undefined ? triggers : [once]);
  },
});
