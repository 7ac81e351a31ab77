/** What the editor writes for a new built-in node: enough to show which parameters it needs. */
const out = { outputs: ["rows"] };

export const starters: Record<string, object> = {
  timer: { params: { period: "1s" }, outputs: ["ticks"] },
  "read-file": { params: { file: "input.csv" }, ...out },
  filter: { params: { where: [{ field: "value", gt: 0 }] }, ...out },
  sort: { params: { by: "value" }, ...out },
  dedupe: out,
  join: { params: { key: "id" }, ...out },
  window: { params: { duration: "10s" }, ...out },
  print: {},
  "write-file": { params: { file: "output.jsonl" } },
};

export const blank = `# Add nodes here or from the menu, and drag from an output to an input to join them.
nodes:
  - id: timer
    path: builtin:///timer
    outputs: [ticks]
`;
