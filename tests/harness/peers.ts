/** The programs that `npm run peers` builds, and where it keeps them: outside the checkout, so that clones share them. */
import { homedir } from "node:os";
import { join } from "node:path";

export interface GoPeer {
  file: string;
  command: string;
  version: string;
  /** The oldest Go that builds it. */
  toolchain: string;
}

const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "headrace", "peers");

/** A virtualenv with tests/requirements.txt in it: pyarrow, the Python checkers, and the real dora. */
export const virtualenv = join(folder, "python");
/** Another, with ROS 2 in it. */
export const rosVirtualenv = join(folder, "ros2");
/** A third, for the benchmark alone: a model's runtime, and Ray. */
export const modelVirtualenv = join(folder, "model");
/** A fourth, with the packages of the search example, in which tests run its model directly. */
export const searchVirtualenv = join(folder, "search");
/** The `HF_HOME` of tests, which holds that model. */
export const huggingFaceHome = join(folder, "huggingface");
/** Where Cargo builds for the tests. */
export const cargoTarget = join(folder, "cargo");
/** Where the benchmark builds its Rust workload. */
export const rustWorkloads = join(folder, "bench-rust");
/** A root file system that the large tests make with debootstrap, the first time that they run. */
export const debianRoot = join(folder, "debian-bookworm");

/** A package of conda-forge, installed into a folder of its own. */
export interface CondaPeer {
  folder: string;
  spec: string;
  /** Its main program. */
  file: string;
}

function conda(name: string, version: string, program: string): CondaPeer {
  const prefix = join(folder, `${program}-${version}`);
  return { folder: prefix, spec: `${name}=${version}`, file: join(prefix, "bin", program) };
}

/** The programs that come from conda-forge. */
export const condaPeers = {
  node20: conda("nodejs", "20.20.2", "node"),
  node22: conda("nodejs", "22.22.3", "node"),
  node24: conda("nodejs", "24.16.0", "node"),
  compose: conda("docker-compose", "5.5.1", "docker-compose"),
  helm: conda("kubernetes-helm", "4.2.0", "helm"),
};

/** Each major version of npm, with a Node that it runs on. `folder` is a project that has it as its one dependency. */
export const npmPeers = (
  [
    ["10.9.11", condaPeers.node20],
    ["11.19.1", condaPeers.node22],
    ["12.2.3", condaPeers.node24],
  ] as const
).map(([version, node]) => ({ version, node, folder: join(folder, `npm-${version}`) }));

/** The programs that are built from their Go modules. */
export const peers = {
  // This command is Jaeger v2, although its Go module is numbered 1.x.
  jaeger: {
    file: join(folder, "jaeger-v1.75.0"),
    command: "github.com/jaegertracing/jaeger/cmd/jaeger",
    version: "v1.75.0",
    toolchain: "1.24.6",
  },
  kubeconform: {
    file: join(folder, "kubeconform-v0.8.0"),
    command: "github.com/yannh/kubeconform/cmd/kubeconform",
    version: "v0.8.0",
    toolchain: "1.24.6",
  },
  // The newest release. `go list -m github.com/nats-io/nats-server/v2@latest` tells whether it still is.
  nats: {
    file: join(folder, "nats-server-v2.15.4"),
    command: "github.com/nats-io/nats-server/v2",
    version: "v2.15.4",
    toolchain: "1.24.6",
  },
} satisfies Record<string, GoPeer>;
