/** `headrace doctor`: checks a cluster, and says what to fix. */
import { HeadraceError } from "../../../graph/errors.ts";
import { packageVersion } from "../../../mesh/package.ts";
import { diagnosisSchema, type Finding } from "../../../mesh/protocol/inspect/doctor.ts";
import { accessOptions, connect, defineCommand, jsonOption } from "../../arguments/options.ts";
import { inline, print, printJson } from "../../terminal/output.ts";

export const doctor = defineCommand({
  command: "doctor",
  describe: "Check versions, ports, routes, clocks, disks and the collector, and say what to fix",
  builder: (yargs) =>
    yargs
      .options({ ...jsonOption, ...accessOptions })
      .example("$0 doctor --coordinator 10.0.0.5:7420", "Check a cluster on other hosts"),

  async handler(flags) {
    const findings = await examine(flags).catch((error) => [withoutCoordinator(error)]);
    const healthy = findings.every(({ level }) => level !== "problem");
    if (!healthy) process.exitCode = 1;
    if (flags.json) return printJson({ healthy, findings });
    for (const { level, check, message, fix } of findings) {
      const label = `${level.padEnd(9)}${check.padEnd(13)}`;
      print(label + inline(message.replace(/\n\s*/g, " ")));
      if (fix) print(`${" ".repeat(label.length)}Fix: ${inline(fix)}`);
    }
  },
});

async function examine(flags: Parameters<typeof connect>[0]): Promise<Finding[]> {
  const client = connect(flags);
  const { version, findings } = await client.call("GET", "doctor", diagnosisSchema);
  const same = version === packageVersion();
  const reached = `It answers at ${client.access.address}`;
  const own: Finding = {
    check: "coordinator",
    level: same ? "ok" : "warning",
    machine: null,
    message: same
      ? `${reached}.`
      : `${reached}, and runs ${version}, but this command is ${packageVersion()}.`,
    fix: same ? null : `Install ${version} here.`,
  };
  return [own, ...findings];
}

function withoutCoordinator(error: unknown): Finding {
  if (!(error instanceof HeadraceError) || error.code === "invalid") throw error;
  const fix =
    error.code === "unreachable"
      ? 'Start one with "headrace up", or check --coordinator, its --listen, and any firewall between.'
      : "Check --coordinator, and give the admin's or the viewer's token in HEADRACE_TOKEN.";
  return { check: "coordinator", level: "problem", machine: null, message: error.message, fix };
}
