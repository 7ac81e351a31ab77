/** Turns YAML text into plain values, within limits, and remembers where each value was written. */

import type { YAMLError, YAMLMap } from "yaml";
import { isAlias, isMap, isScalar, isSeq, LineCounter, type ParsedNode, parseDocument } from "yaml";
import { InvalidGraphError, type Issue, type Problem, quote } from "../problems.ts";
import { Spelling } from "./written.ts";
import { repairIndentation } from "./yaml-indentation.ts";
import { guessedValues, mistypedValues } from "./yaml-values.ts";

const maxDepth = 64;
/** Roughly the characters that the document would take with every alias written out. */
const maxSize = 4_000_000;
const tooDeep = `values are nested more than ${maxDepth} levels deep. Flatten them.`;
const tabMessage = "this line is indented with a tab. YAML needs spaces.";
const tooLarge = "with its aliases written out, the file would be too large (about 4MB). Use fewer aliases.";

export interface Source {
  value: unknown;
  /** Faults that left the rest of the file readable. */
  problems: Problem[];
  /** What was read in a way that its author may not have meant. */
  warnings: Problem[];
  /** The YAML as it was parsed, with any repair. Absent if the value was not read from one text. */
  text?: string;
  /** Places an issue at its path, or at as much of the path as the file has. */
  locate(issue: Issue): Problem;
}

/** Aliases share their anchor's tree, so `size` and `depth` are known without writing anything out. */
interface Tree {
  value: unknown;
  offset: number;
  size: number;
  depth: number;
  children?: Children;
}
type Children = Map<string, { keyOffset: number; tree: Tree }>;

/** `guessed` says that the text's encoding was a guess. */
export function parseYaml(given: string, file: string, guessed = false): Source {
  const repair = repairIndentation(given);
  const text = repair?.text ?? given;
  const lineCounter = new LineCounter();
  const at = (offset: number, message: string): Problem => {
    const { line, col } = lineCounter.linePos(offset);
    return { file, line, column: col, message };
  };
  // The core schema holds even under `%YAML 1.1`, where `on` would be true and a date not text.
  const document = parseDocument(text, {
    lineCounter,
    prettyErrors: false,
    uniqueKeys: false,
    schema: "core",
    resolveKnownTags: false,
  });
  const faults = [
    ...document.errors,
    ...document.warnings.filter(({ code }) => code === "TAG_RESOLVE_FAILED"),
  ];
  if (faults.length > 0) {
    // The parser often stumbles only on a later line than the one with the tab.
    const tab = text.search(/^ *\t[ \t]*[^\s#]/m);
    if (tab >= 0 && faults.some(({ code }) => code === "TAB_AS_INDENT"))
      throw new InvalidGraphError([at(tab, tabMessage)]);
    const firstOfLine = new Map<number, Problem>();
    for (const fault of faults) {
      const { line } = lineCounter.linePos(fault.pos[0]);
      if (firstOfLine.has(line)) continue;
      const written = text.slice(lineCounter.lineStarts[line - 1], lineCounter.lineStarts[line]);
      firstOfLine.set(line, at(fault.pos[0], explain(fault, written)));
    }
    throw new InvalidGraphError([...firstOfLine.values()]);
  }

  const reader = new TreeReader(at);
  const root = reader.read(document.contents, 0, 0);
  const locate = ({ path, message, inKey }: Issue) => {
    let tree = root;
    let offset = root.offset;
    for (const [index, key] of path.entries()) {
      const child = tree.children?.get(String(key));
      if (!child) break;
      tree = child.tree;
      offset = inKey && index === path.length - 1 ? child.keyOffset : tree.offset;
    }
    return at(offset, message);
  };
  const { refusal, warning } = guessed ? guessedValues(document) : {};
  if (refusal) throw new InvalidGraphError([at(refusal.offset, refusal.message)]);
  const warnings = [
    ...(repair ? [{ file, line: repair.line, column: 1, message: repair.message }] : []),
    ...[...(warning ? [warning] : []), ...mistypedValues(document)].map(({ offset, message }) =>
      at(offset, message),
    ),
  ];
  return { value: root.value, problems: reader.problems, warnings, text, locate };
}

function explain({ code, message }: YAMLError, line: string): string {
  // Pasting leaves faults that are hard to see, and that the parser reports by their consequences.
  if (/^ *\t/.test(line)) return tabMessage;
  if (/(^ *|[:-])(?! )\p{Zs}/u.test(line)) {
    return "this line has a no-break or wide space where YAML needs a plain one. Retype its spaces.";
  }
  if (line.startsWith("```")) return "this line is a Markdown fence, not YAML. Remove it.";
  switch (code) {
    case "MULTIPLE_DOCS":
      return "a second YAML document starts here. Keep one dataflow in each file.";
    case "RESOURCE_EXHAUSTION":
      return tooDeep;
    case "BLOCK_AS_IMPLICIT_KEY":
      return `this is not valid YAML. Check the indentation, and quote any value that holds ": ".`;
    default:
      return `this is not valid YAML: ${message.slice(0, 200)}.`;
  }
}

class TreeReader {
  readonly problems: Problem[] = [];
  readonly #anchors = new Map<string, Tree>();
  readonly #at: (offset: number, message: string) => Problem;
  /** A merge copies entries, so its cost is counted as it happens. */
  #mergedEntries = 0;

  constructor(at: (offset: number, message: string) => Problem) {
    this.#at = at;
  }

  read(node: ParsedNode | null, parentOffset: number, level: number): Tree {
    const offset = node?.range[0] ?? parentOffset;
    if (level > maxDepth) this.#stop(offset, tooDeep);
    if (isAlias(node)) {
      const missing = `no anchor ${quote(`&${node.source}`)} ends before this alias. Define it above, or quote the value.`;
      return { ...(this.#anchors.get(node.source) ?? this.#stop(offset, missing)), offset };
    }
    if (node?.anchor) this.#anchors.delete(node.anchor);

    let tree: Tree;
    if (isMap(node)) {
      const children = this.#entries(node, level);
      const value = Object.fromEntries([...children].map(([key, child]) => [key, child.tree.value]));
      tree = this.#collection(value, offset, children);
    } else if (isSeq(node)) {
      const items = node.items.map((item) => this.read(item, offset, level + 1));
      const children = new Map(items.map((tree, index) => [`${index}`, { keyOffset: tree.offset, tree }]));
      const value = items.map((item) => item.value);
      tree = this.#collection(value, offset, children);
    } else {
      const { value = null, source = "" } = node ?? {};
      const respelt = (typeof value === "number" || typeof value === "boolean") && `${value}` !== source;
      tree = { value: respelt ? new Spelling(value, source) : value, offset, size: source.length, depth: 0 };
    }
    if (node?.anchor) this.#anchors.set(node.anchor, tree);
    return tree;
  }

  #entries(map: YAMLMap.Parsed, level: number): Children {
    const own: Children = new Map();
    const merged = new Set<Children>();
    for (const pair of map.items) {
      const { value: name, offset: keyOffset, children } = this.read(pair.key, map.range[0], level + 1);
      const key = isScalar(pair.key) ? pair.key.source : String(name);
      const tree = this.read(pair.value, keyOffset, level + 1);
      const earlier = own.get(key);
      if (children) {
        this.#report(keyOffset, "a key must be text. Quote any value that starts with { or [.");
      } else if (key === "<<" && isScalar(pair.key) && pair.key.type === "PLAIN") {
        for (const part of this.#merged(tree)) merged.add(part);
      } else if (key === "__proto__") {
        this.#report(keyOffset, `"__proto__" cannot be a key, since JavaScript reserves it. Rename it.`);
      } else if (earlier) {
        const { line } = this.#at(earlier.keyOffset, "");
        this.#report(keyOffset, `the key ${quote(key)} is already given on line ${line}. Keep one of them.`);
      } else own.set(key, { keyOffset, tree });
    }
    for (const part of merged) {
      this.#mergedEntries += part.size;
      if (this.#mergedEntries > maxSize / 8) this.#stop(map.range[0], tooLarge);
      for (const [key, child] of part) if (!own.has(key)) own.set(key, child);
    }
    return own;
  }

  #merged(tree: Tree): Children[] {
    const parts = Array.isArray(tree.value) ? [...(tree.children?.values() ?? [])] : [{ tree }];
    return parts.flatMap(({ tree: part }) => {
      if (part.children && !Array.isArray(part.value)) return [part.children];
      this.#report(part.offset, `"<<" merges a mapping or a list of mappings, as in "<<: *defaults".`);
      return [];
    });
  }

  #collection(value: unknown, offset: number, children: Children): Tree {
    let size = 0;
    let depth = 0;
    for (const [key, { tree }] of children) {
      size += key.length + tree.size + 2;
      depth = Math.max(depth, tree.depth + 1);
    }
    if (depth > maxDepth) this.#stop(offset, tooDeep);
    if (size > maxSize) this.#stop(offset, tooLarge);
    return { value, offset, size, depth, children };
  }

  #report(offset: number, message: string): void {
    this.problems.push(this.#at(offset, message));
  }

  #stop(offset: number, message: string): never {
    throw new InvalidGraphError([...this.problems, this.#at(offset, message)]);
  }
}
