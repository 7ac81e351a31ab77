/** Reads `cluster.yml`: the hosts of a cluster, and what each of them runs. */
import { readFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { parse } from "yaml";
import { z } from "zod";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { parseBytes } from "../../graph/text/quantities.ts";
import { machineIdSchema } from "../../mesh/protocol/machine.ts";
import { parseAddress } from "../../mesh/system/address.ts";
import { inline } from "../terminal/output.ts";

const MAX_MACHINES = 1000;

const text = z.string().regex(/^[^\0]*$/, "it cannot hold a NUL character");
const readBy = (read: (given: string) => unknown) =>
  text.superRefine((given, context) => {
    try {
      read(given);
    } catch (error) {
      context.addIssue({ code: "custom", message: messageOf(error) });
    }
  });
const mapOf = (key: RegExp, advice: string) =>
  z
    .record(z.string(), text)
    .refine((map) => Object.keys(map).every((name) => key.test(name)), advice)
    .default({});

const port = z.int().min(1).max(65535).optional();
const member = {
  ssh: z.string().regex(/^\w[\w.@:/[\]-]*$/, "write HOST, USER@HOST or ssh://USER@HOST:PORT"),
  env: mapOf(
    /^(?!HEADRACE_(TOKEN|HOME)$)[A-Za-z_]\w*$/,
    "a name is made of letters, digits and _, and is neither HEADRACE_TOKEN nor HEADRACE_HOME",
  ),
};

export const clusterSchema = z.strictObject({
  name: z
    .string()
    .regex(/^[a-z0-9][a-z0-9-]{0,39}$/, "use up to 40 lower-case letters, digits and dashes")
    .default("default"),
  package: text.optional(),
  ssh_config: text.optional(),
  systemd: z.boolean().default(true),
  coordinator: z.strictObject({
    ...member,
    address: readBy((given) => {
      if (parseAddress(given).port === 0) throw new Error("the port cannot be 0");
    }),
    hub_port: port,
    leaf_port: port,
  }),
  machines: z
    .array(
      z.strictObject({
        ...member,
        id: machineIdSchema,
        labels: mapOf(/^[^=\0]+$/, 'a key cannot be empty or hold "="'),
        advertise: text.optional(),
        cpus: z.number().nonnegative().optional(),
        memory: readBy(parseBytes).optional(),
        gpus: z.int().nonnegative().optional(),
      }),
    )
    .min(1)
    .max(MAX_MACHINES)
    .superRefine((machines, context) => {
      for (const [index, machine] of machines.entries()) {
        for (const key of ["id", "ssh"] as const) {
          if (machines.findIndex((other) => other[key] === machine[key]) < index)
            context.addIssue({ code: "custom", path: [index, key], message: "another machine has it too" });
        }
      }
    }),
});
export type ClusterFile = z.infer<typeof clusterSchema>;

export function readClusterFile(file: string): ClusterFile {
  let content: unknown;
  try {
    content = parse(readFileSync(file, "utf8"), (key, value) => {
      // zod would drop this key silently.
      if (key === "__proto__") throw new Error('"__proto__" cannot be a key.');
      return value;
    });
  } catch (error) {
    // The lines after the first quote the file, which may hold secrets.
    throw new HeadraceError("invalid", `${file}: ${messageOf(error).split(":\n")[0]}`);
  }
  const { data, error } = clusterSchema.safeParse(content);
  if (error) {
    const lines = error.issues.map(({ path, message }) => [file, path.join("."), message].filter(Boolean));
    throw new HeadraceError("invalid", lines.map((parts) => inline(parts.join(": "))).join("\n"));
  }
  const beside = (path?: string) => path && resolve(dirname(file), path);
  return { ...data, package: beside(data.package), ssh_config: beside(data.ssh_config) };
}
