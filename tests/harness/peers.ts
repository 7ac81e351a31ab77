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
/** Where Cargo builds for the tests. */
export const cargoTarget = join(folder, "cargo");

export const peers = {
  // This command is Jaeger v2, although its Go module is numbered 1.x.
  jaeger: {
    file: join(folder, "jaeger-v1.75.0"),
    command: "github.com/jaegertracing/jaeger/cmd/jaeger",
    version: "v1.75.0",
    toolchain: "1.24.6",
  },
  // The loader that Docker Compose is built on. It prints a file as Compose would understand it.
  compose: {
    file: join(folder, "compose-go-v2.16.2"),
    command: "github.com/compose-spec/compose-go/v2/cmd",
    version: "v2.16.2",
    toolchain: "1.24.6",
  },
} satisfies Record<string, GoPeer>;
