/** Changes to a dataflow's YAML that keep its comments and, as far as they can, every other line as it was. */
import { type Document, isMap, isScalar, isSeq, parseDocument, visit, type YAMLMap } from "yaml";
import { starters } from "./starters.ts";

const STYLES = [2, 4].flatMap((indent) =>
  [true, false].flatMap((indentSeq) =>
    [false, true].map((flowCollectionPadding) => ({
      indent,
      indentSeq,
      flowCollectionPadding,
      lineWidth: 0,
    })),
  ),
);

export function addBuiltin(text: string, name: string): string {
  return rewrite(text, (document) => {
    const id = unused(
      name,
      entriesOf(document).map((entry) => idOf(entry)),
    );
    const entry = document.createNode({ id, path: `builtin:///${name}`, ...starters[name] });
    visit(entry, {
      Collection(_, collection) {
        collection.flow = collection !== entry;
      },
    });
    if (isSeq(document.get("nodes"))) document.addIn(["nodes"], entry);
    else document.set("nodes", document.createNode([entry]));
  });
}

/** With no machine, the pin is taken away. */
export function pin(text: string, node: string, machine: string | undefined): string {
  return rewrite(text, (document) => {
    const entry = entryOf(document, node);
    const key = entry.has("_unstable_deploy") ? "_unstable_deploy" : "deploy";
    const deploy = own(document, entry, key);
    if (machine) deploy.set("machine", machine);
    else if (!deploy.delete("machine"))
      throw new Error(`"${node}" has no pin of its own. Change the default in the text.`);
    if (deploy.items.length === 0 && !entry.has("<<") && !deploy.comment && !deploy.commentBefore)
      entry.delete(key);
  });
}

/** With no input, one is added, named after the output. */
export function connect(text: string, from: string, node: string, input: string | undefined): string {
  return rewrite(text, (document) => {
    const { holder, name } = holderOf(document, entryOf(document, node), input);
    const inputs = own(document, holder, "inputs");
    const taken = Object.keys(inputs.toJS(document));
    const wanted = holder.get("path") === "builtin:///join" ? ["left", "right"] : [];
    const id =
      name ?? wanted.find((side) => !taken.includes(side)) ?? unused(from.replace(/.*\//, ""), taken);
    if (typeof inputs.toJS(document)[id] === "object") own(document, inputs, id).set("source", from);
    else inputs.set(id, from);
  });
}

function rewrite(text: string, change: (document: Document) => void): string {
  const document: Document = parseDocument(text, { merge: true });
  if (document.errors.length > 0) throw new Error("Mend the YAML first.");
  const lines = text.split("\n");
  const likeness = (printed: string[]): number =>
    printed.filter((line, index) => line === lines[index]).length;
  const { style, before } = STYLES.map((style) => ({
    style,
    before: document.toString(style).split("\n"),
  })).reduce((a, b) => (likeness(b.before) > likeness(a.before) ? b : a));
  change(document);
  const printed = document.toString(style);
  const kept = withOldLines(lines, before, printed.split("\n")).join("\n");
  const check = parseDocument(kept, { merge: true });
  return check.errors.length === 0 && check.toString(style) === printed ? kept : printed;
}

/** `before` is how `lines` are printed. Where `after` begins and ends as that does, the lines stay as written. */
function withOldLines(lines: string[], before: string[], after: string[]): string[] {
  const written = lines.at(-1) === "" ? lines : [...lines, ""];
  if (written.length !== before.length) return after;
  const most = Math.min(before.length, after.length);
  let [head, tail] = [0, 0];
  while (head < most && before[head] === after[head]) head++;
  while (head + tail < most && before.at(-1 - tail) === after.at(-1 - tail)) tail++;
  return [
    ...written.slice(0, head),
    ...after.slice(head, after.length - tail),
    ...written.slice(written.length - tail),
  ];
}

function entriesOf(holder: Document | YAMLMap, key = "nodes"): YAMLMap[] {
  const list = holder.get(key);
  return isSeq(list) ? list.items.filter((item) => isMap(item)) : [];
}

/** As it is written, since `007` is an id too. */
function idOf(entry: YAMLMap): string {
  const id = entry.get("id", true);
  return isScalar(id) ? (id.source ?? String(id.value)) : "";
}

function entryOf(document: Document, node: string): YAMLMap {
  const entry = entriesOf(document).find((each) => idOf(each) === node);
  if (!entry) throw new Error(`The text has no node "${node}".`);
  return unshared(entry);
}

/** The mapping whose `inputs` has the input, and its name there. */
function holderOf(
  document: Document,
  entry: YAMLMap,
  input: string | undefined,
): { holder: YAMLMap; name?: string } {
  const key = ["operator", "custom"].find((each) => entry.has(each));
  const operators = key ? [own(document, entry, key)] : entriesOf(entry, "operators");
  const named = operators.find((operator) => input?.startsWith(`${idOf(operator)}/`));
  if (named) return { holder: unshared(named), name: input?.slice(idOf(named).length + 1) };
  if (operators.length > 1)
    throw new Error("This node has several operators. Add the input to one of them in the text.");
  return { holder: unshared(operators[0] ?? entry), name: input };
}

/** The mapping under a key. One that comes from an alias or a merge is copied first, so that no other node changes. */
function own(document: Document, parent: YAMLMap, key: string): YAMLMap {
  const written = parent.get(key);
  if (isMap(written)) return unshared(written);
  const copy = document.createNode(parent.toJS(document)[key] ?? {}, { flow: true });
  if (!isMap(copy)) throw new Error(`"${key}" is not a mapping. Mend it in the text.`);
  parent.set(key, copy);
  return copy;
}

function unshared(map: YAMLMap): YAMLMap {
  if (map.anchor)
    throw new Error(`That would also change whatever uses "&${map.anchor}". Do it in the text.`);
  return map;
}

function unused(name: string, taken: string[]): string {
  let candidate = name;
  for (let number = 2; taken.includes(candidate); number++) candidate = `${name}${number}`;
  return candidate;
}
