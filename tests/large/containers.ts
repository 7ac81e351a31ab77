/** Runs a program in a root file system as a container engine would: with its own processes, host name and user. */
import { execFileSync } from "node:child_process";
import { type LiveProcess, spawnProcess, temporaryFolder } from "../harness/index.ts";

/** A root file system, and the settings that a Dockerfile gives it. */
export interface Image {
  root: string;
  env: Record<string, string>;
  /** `UID:GID`. */
  user: string;
  workdir: string;
  entrypoint: string[];
  cmd: string[];
}

export interface ContainerOptions {
  /** Enters a test host's network. Without it, the program has the machine's. */
  prefix?: string[];
  hostname?: string;
  env?: Record<string, string>;
  /** The machine's paths, by where they appear. */
  volumes?: Record<string, string>;
  readOnly?: Record<string, string>;
  dropCapabilities?: boolean;
}

/** The same image, with files of its own that can be changed. */
export function copyOf(image: Image): Image {
  const root = temporaryFolder();
  execFileSync("cp", ["-a", "--reflink=auto", `${image.root}/.`, root]);
  return { ...image, root, env: { ...image.env } };
}

export function runIn(image: Image, command: string[], options: ContainerOptions = {}): LiveProcess {
  const { prefix, hostname = "container", volumes = {}, readOnly = {} } = options;
  const [uid, gid] = image.user.split(":");
  const env = { HOME: uid === "0" ? "/root" : "/home/node", ...image.env, ...options.env };
  const mounts = (flag: string, paths: Record<string, string>) =>
    Object.entries(paths).flatMap(([target, source]) => [flag, source, target]);
  return spawnProcess(
    [
      ...["bwrap", "--die-with-parent", "--unshare-pid", "--unshare-ipc", "--unshare-uts"],
      ...["--hostname", hostname, "--bind", image.root, "/", "--proc", "/proc", "--dev", "/dev"],
      ...["--perms", "1777", "--tmpfs", "/dev/shm", "--chdir", image.workdir],
      ...mounts("--bind", volumes),
      ...mounts("--ro-bind", readOnly),
      ...["--clearenv", ...Object.entries(env).flatMap((pair) => ["--setenv", ...pair])],
      ...["setpriv", `--reuid=${uid}`, `--regid=${gid}`, "--clear-groups"],
      // A change of user clears the signal with which bubblewrap's own end would end the program.
      "--pdeathsig=KILL",
      ...(options.dropCapabilities ? ["--bounding-set=-all", "--inh-caps=-all"] : []),
      ...command,
    ],
    { prefix },
  );
}
