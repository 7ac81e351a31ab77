/** The manual's links, and its dataflow files. */
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { readClusterFile } from "../../cli/deploy/file.ts";
import { headrace, project } from "../harness/index.ts";
import { pages, samples, samplesOf } from "../harness/samples.ts";

const proseOf = (page) => readFileSync(page, "utf8").replace(/^```.*?^```$/gms, "");
const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
const linksOf = (page) =>
  [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, file, anchor]) => ({
    page,
    file: file ? join(dirname(page), file) : page,
    anchor,
  }));

test("every link leads somewhere, and the index leads to every page", () => {
  const isSound = ({ file, anchor }) => existsSync(file) && (!anchor || anchorsOf(file).includes(anchor));
  expect(pages.flatMap(linksOf).filter((link) => !isSound(link))).toEqual([]);
  const reached = linksOf("docs/README.md").map(({ file }) => file);
  expect(pages.filter((page) => !reached.includes(page))).toEqual(["README.md", "docs/README.md"]);
});

test("every file or folder of the code that a page names is there", () => {
  const path = /`((?:graph|mesh|node-api|nodes|daemon|coordinator|cli|tests|bench)\/[\w/.-]*(?:\.ts|\/))`/g;
  const named = pages.flatMap((page) => [...proseOf(page).matchAll(path)].map(([, name]) => name));
  expect(named.length).toBeGreaterThan(40);
  expect(named.filter((name) => !existsSync(name))).toEqual([]);
});

/** A sample may be a part of a file, and may read a camera or a source that it does not show. */
function completed(document) {
  if (document.steps || document.tasks) return document;
  if (document.flows)
    return {
      ...document,
      triggers: [{ id: "clock", use: "interval", config: { every: "1s" } }],
      steps: [{ id: "tell", flow: "notify", with: { to: "all" } }],
    };
  const nodes = Array.isArray(document)
    ? document
    : (document.nodes ?? [{ id: "node", path: "node", ...document }]);
  const unseen = ["camera", "source"].filter((name) => !nodes.some(({ id }) => id === name));
  return {
    ...(document.nodes && document),
    nodes: [...nodes, ...unseen.map((id) => ({ id, path: id, outputs: ["out", "frames"] }))],
  };
}

test("every dataflow, module, workflow and task graph is valid, with no warning", async () => {
  const [module] = samplesOf("modules.md", "yaml", 2);
  const [component] = samplesOf("workflows.md", "ts", 2);
  const files = Object.fromEntries(
    samples
      .filter(
        ({ language, page, text }) =>
          language === "yaml" && !/\/(cluster|monitoring)/.test(page) && text !== module,
      )
      .map(({ page, index, text }) => [`${page.replace(/\W/g, "-")}-${index}.yml`, completed(parse(text))]),
  );
  expect(Object.keys(files).length).toBeGreaterThan(25);
  const cwd = project({ ...files, "parts/late.yml": module, "parts.ts": component });
  const { stdout, stderr } = await headrace(["validate", "--json", ...Object.keys(files)], { cwd });
  expect(
    JSON.parse(stdout).flatMap(({ problems, warnings }) => [...problems, ...warnings]),
    stderr,
  ).toEqual([]);
});

test("the cluster file is valid", () => {
  const [text] = samplesOf("cluster.md", "yaml", 1);
  const { machines } = readClusterFile(join(project({ "cluster.yml": text }), "cluster.yml"));
  expect(machines).toMatchObject([{ id: "small" }, { id: "beefy" }]);
});
