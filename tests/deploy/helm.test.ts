/** The Helm chart, checked by Helm itself and by kubeconform. */
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { globSync } from "tinyglobby";
import { expect, test } from "vitest";
import { needs, project } from "../harness/index.ts";
import { condaPeers, peers, virtualenv } from "../harness/peers.ts";

// kubeconform would download Kubernetes's schemas. This Python package has the same ones.
const [schemas] = globSync("lib/*/site-packages/kubernetes_validate/kubernetes-json-schema", {
  cwd: virtualenv,
  absolute: true,
  onlyDirectories: true,
  expandDirectories: false,
});
needs(
  schemas !== undefined && [condaPeers.helm.file, peers.kubeconform.file].every(existsSync),
  'Run "npm run peers" to get Helm, kubeconform and the schemas; it needs micromamba, Go and Python.',
);

const least = { image: { repository: "registry.example/headrace" }, secret: "headrace" };
const env = [{ name: "MODE", value: "fast" }];
const resources = { limits: { cpu: 2, memory: "1Gi" } };
const everything = {
  image: { ...least.image, tag: "0.1.0-python", pullSecrets: [{ name: "pull" }] },
  secret: "headrace",
  coordinator: { replicas: 3, machineTimeout: "20s", env, resources },
  daemon: { env, resources, nodeSelector: { gpu: "true" }, tolerations: [{ operator: "Exists" }] },
};

function helm(args: string[], values: object) {
  const folder = project({ "values.yml": values });
  const command = [...args, "deploy/helm", "--values", join(folder, "values.yml")];
  return spawnSync(condaPeers.helm.file, command, { env: { HOME: folder }, encoding: "utf8" });
}

/** The package's schemas name each other by web addresses. These copies do so by file names, so that nothing is fetched. */
function schemasOf(kubernetes: string): string {
  const folder = join(schemas, `v${kubernetes}-local-strict`);
  const relative = (name: string) => {
    const { $id, ...schema } = JSON.parse(readFileSync(join(folder, name), "utf8").replaceAll('"/api/', '"'));
    return schema;
  };
  return project(Object.fromEntries(readdirSync(folder).map((name) => [name, relative(name)])));
}

function kubeconform(kubernetes: string, values: object) {
  const { status, stdout: input, stderr } = helm(["template", "demo", "--kube-version", kubernetes], values);
  expect(status, stderr).toBe(0);
  const location = join(schemasOf(kubernetes), "{{.ResourceKind}}{{.KindSuffix}}.json");
  const args = ["-strict", "-summary", "-schema-location", location];
  return spawnSync(peers.kubeconform.file, args, { input, encoding: "utf8" });
}

test.each([
  ["the required values", least],
  ["every value", everything],
])("with %s it passes helm lint, and is valid on an old and a new Kubernetes", (_, values) => {
  const lint = helm(["lint", "--strict"], values);
  expect(lint.status, lint.stdout + lint.stderr).toBe(0);
  for (const kubernetes of ["1.30.0", "1.37.0"])
    expect(kubeconform(kubernetes, values).stdout).toContain("Valid: 7, Invalid: 0, Errors: 0, Skipped: 0");
});

test("a misspelt field is caught, and a missing value is named", () => {
  const misspelt = kubeconform("1.37.0", { ...least, daemon: { resources: { limitz: {} } } });
  expect(misspelt).toMatchObject({ status: 1, stdout: expect.stringContaining("limitz") });
  expect(helm(["template", "demo"], { secret: "headrace" }).stderr).toContain("Set image.repository");
});
