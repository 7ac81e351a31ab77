/** Runs one step of a workflow, or one task. It is used only by the nodes that Headrace compiles those into. */
import type { StepParams } from "../../graph/workflow/plan.ts";
import { define } from "../../node-api/runtime/operator-host/main.ts";
import { StepRunner } from "../workflow/step-runner.ts";
import { stepOf } from "../workflow/steps.ts";

export default define({
  ports: { inputs: [], outputs: ["out"], queries: [], queryables: [] },
  params: undefined,
  check: () => [],
  async prepare(instance, given) {
    const params = given as StepParams;
    return new StepRunner(
      instance,
      await stepOf(params.step, { folder: instance.session.setup.folder, env: params.env }),
      params,
    );
  },
});
