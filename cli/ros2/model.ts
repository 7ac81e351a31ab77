/** The types of this shell's ROS environment, as the bridge's own program describes them. */
import { spawnSync } from "node:child_process";
import { z } from "zod";
import { interpreterOf, pythonPathWith, ROS2_PROGRAM } from "../../daemon/launch/python.ts";
import { HeadraceError } from "../../graph/errors.ts";

/** A number is text, as Python prints it. */
const literal = z.union([z.string(), z.boolean()]);
export type Literal = z.infer<typeof literal>;

const fieldSchema = z.object({
  name: z.string(),
  element: z.string(),
  is_array: z.boolean(),
  length: z.int().nullable(),
  default: z.union([literal, z.array(literal)]).nullable(),
});
export type Field = z.infer<typeof fieldSchema>;

const messageSchema = z.object({
  /** `package/Name`. */
  name: z.string(),
  fields: z.array(fieldSchema),
  constants: z.array(z.object({ name: z.string(), value: literal, kind: z.string() })),
});
export type Message = z.infer<typeof messageSchema>;

/** Each comes after those that it holds. */
export function describe(names: string[]): Message[] {
  const python = process.env.HEADRACE_PYTHON ?? interpreterOf(process.env);
  const env = { ...process.env, PYTHONPATH: pythonPathWith(process.env.PYTHONPATH) };
  const { status, stdout, stderr, error } = spawnSync(python, [ROS2_PROGRAM, "describe", ...names], {
    env,
    encoding: "utf8",
    maxBuffer: 2 ** 28,
  });
  if (status === 0) return z.array(messageSchema).parse(JSON.parse(stdout));
  throw new HeadraceError("failed", error ? `Cannot run ${python}: ${error.message}` : stderr.trim());
}

export function split(name: string): { group: string; short: string } {
  const [group = "", short = ""] = name.split("/");
  return { group, short };
}
