/** The parts of this machine that every confined program may see: its software, and the variables that are no secret. */
import { existsSync, readdirSync } from "node:fs";
import { delimiter, dirname, join, resolve } from "node:path";
import { packageRoot } from "../../mesh/package.ts";

const SYSTEM = ["/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/sys", "/nix/store"];
/** Only these, since the rest of /etc holds passwords and keys. */
const SETTINGS =
  /^(alternatives|ld\.so\..*|ld-musl.*|passwd|group|hosts|host\.conf|resolv\.conf|nsswitch\.conf|gai\.conf|services|protocols|localtime|timezone|os-release|mime\.types|fonts|ca-certificates|crypto-policies|python.*|java.*|pip\.conf)$/;
const CERTIFICATES = [
  "ssl/certs",
  "ssl/cert.pem",
  "ssl/openssl.cnf",
  "pki/tls/certs",
  "pki/tls/cert.pem",
  "pki/ca-trust",
];
const OWN_FILES = ["package.json", "dist", "node-api"];

const CERTIFICATE_VARIABLES = [
  "NODE_EXTRA_CA_CERTS",
  "SSL_CERT_FILE",
  "SSL_CERT_DIR",
  "REQUESTS_CA_BUNDLE",
  "PIP_CERT",
  "GIT_SSL_CAINFO",
];
const PLAIN_VARIABLES =
  /^(PATH|LANG|LANGUAGE|LC_\w+|TZ|TERM|NO_COLOR|VIRTUAL_ENV|CUDA_VISIBLE_DEVICES|OTEL_(?!EXPORTER_)\w+|(https?|no)_proxy|npm_config_registry|PIP_INDEX_URL|UV_DEFAULT_INDEX)$/i;

/** What a confined program inherits of the daemon's variables. */
export function inheritedWhenConfined(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  return Object.fromEntries(
    Object.entries(env).filter(
      ([name]) => PLAIN_VARIABLES.test(name) || CERTIFICATE_VARIABLES.includes(name),
    ),
  );
}

/** The paths that it may read. Some may not exist. `env` is the daemon's. */
export function systemPaths(env: NodeJS.ProcessEnv): string[] {
  const settings = [...readdirSync("/etc").filter((name) => SETTINGS.test(name)), ...CERTIFICATES];
  // Node may be anywhere, such as in a version manager's folder.
  const prefix = dirname(dirname(process.execPath));
  const node = ["bin", "lib/node_modules", "include/node"].map((part) => join(prefix, part));
  const named = [...CERTIFICATE_VARIABLES, "HEADRACE_SANDBOX_READ"].flatMap(
    (name) => env[name]?.split(delimiter) ?? [],
  );
  return [
    ...SYSTEM,
    ...settings.map((name) => join("/etc", name)),
    process.execPath,
    ...node,
    ...OWN_FILES.map((name) => join(packageRoot, name)),
    ...moduleFoldersOf(packageRoot),
    ...named.filter((path) => path !== "").map((path) => resolve(path)),
  ];
}

/** Where Node looks for the packages that a file in this folder imports. */
export function moduleFoldersOf(folder: string): string[] {
  const own = join(folder, "node_modules");
  const above = folder === dirname(folder) ? [] : moduleFoldersOf(dirname(folder));
  return existsSync(own) ? [own, ...above] : above;
}
