/** `headrace machines`: the cluster's machines, and how full they are. */
import { formatBytes, formatDuration } from "../../../graph/text/quantities.ts";
import { accessOptions, connect, defineCommand, jsonOption } from "../../arguments/options.ts";
import { printTable } from "../../terminal/columns.ts";
import { print, printJson } from "../../terminal/output.ts";

export const machines = defineCommand({
  command: "machines",
  describe: "List the cluster's machines, with resources as reserved/total",
  builder: (yargs) =>
    yargs
      .options({ ...jsonOption, ...accessOptions })
      .example("$0 machines --coordinator 10.0.0.5:7420", "Ask a coordinator on another host"),

  async handler(flags) {
    const found = await connect(flags).machines();
    if (flags.json) return printJson(found);
    if (found.length === 0) return print('No machines. Run "headrace daemon" on each one.');
    const hasGpuMemory = found.some(({ gpuMemory }) => gpuMemory);
    printTable(
      [
        "MACHINE",
        "STATE",
        "NODES",
        "CPUS",
        "MEMORY",
        "GPUS",
        ...(hasGpuMemory ? ["GPU MEMORY"] : []),
        "CLOCK",
        "LABELS",
      ],
      found.map(({ id, state, nodes, reserved, capacity, gpuMemory, clockOffsetMs, labels }) => [
        id,
        state,
        nodes,
        `${Number(reserved.cpus.toFixed(3))}/${capacity.cpus}`,
        `${formatBytes(reserved.memory)}/${formatBytes(capacity.memory)}`,
        `${reserved.gpus}/${capacity.gpus}`,
        ...(hasGpuMemory
          ? [gpuMemory ? `${formatBytes(gpuMemory.reserved)}/${formatBytes(gpuMemory.capacity)}` : "-"]
          : []),
        formatOffset(clockOffsetMs),
        Object.entries(labels)
          .map((pair) => pair.join("="))
          .join(" "),
      ]),
    );
  },
});

/** Wall clocks are read in whole milliseconds, so less than one is noise. */
function formatOffset(offsetMs: number | null): string {
  if (offsetMs === null) return "-";
  const size = Math.round(Math.abs(offsetMs));
  return size === 0 ? "0ms" : `${offsetMs < 0 ? "-" : "+"}${formatDuration(size)}`;
}
