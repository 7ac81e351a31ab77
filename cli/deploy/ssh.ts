/** Runs shell scripts on other hosts, with the system's ssh. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { HeadraceError, messageOf } from "../../graph/errors.ts";

/** Sets a script's output apart from whatever the login shell prints first. */
const BEGINNING = "headrace-script-begins";

/** Quotes any text as one word for a POSIX shell. */
export function quote(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}

/** Returns what the script printed. It travels on standard input, so no command line on either host shows it. */
export async function runOn(host: string, config: string | undefined, script: string): Promise<string> {
  const options = ["BatchMode=yes", "ConnectTimeout=15", "ServerAliveInterval=15"].flatMap((one) => [
    "-o",
    one,
  ]);
  const child = spawn("ssh", [...(config ? ["-F", config] : []), "-T", ...options, "--", host, "sh -s"]);
  // If ssh ends before it has read everything, its exit code tells why.
  child.stdin.on("error", () => {});
  // The braces keep a script that was cut short from running, and its commands from reading the rest of it.
  child.stdin.end(`set -eu\n{\necho ${BEGINNING}\n${script}\n} </dev/null\n`);
  const [stdout, stderr, [code]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, "close"),
  ]).catch((error) => {
    throw new HeadraceError("failed", `Cannot run ssh: ${messageOf(error)}. Install OpenSSH's client.`);
  });
  if (code === 0) return stdout.slice(stdout.indexOf(BEGINNING) + BEGINNING.length).trim();
  const cause = stderr.trim() || `a command ended with code ${code}.`;
  if (code !== 255) throw new HeadraceError("failed", `On ${host}: ${cause}`);
  throw new HeadraceError("unreachable", `${cause}\nCheck that "ssh ${host}" logs in without a question.`);
}
