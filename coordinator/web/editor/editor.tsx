/** The YAML beside its graph. The coordinator checks and places each draft, with the code that `apply` uses. */
import { type ReactNode, useCallback, useEffect, useState } from "react";
import { messageOf } from "../../../graph/errors.ts";
import type { Change } from "../../../mesh/protocol/api.ts";
import type { Preview } from "../../../mesh/protocol/inspect/dashboard.ts";
import { Action } from "../action.tsx";
import { call } from "../api.ts";
import { useCluster } from "../cluster.ts";
import { plural } from "../format.ts";
import { Awaited, Empty } from "../parts.tsx";
import { ONCE, usePolled, useRepeated } from "../polling.ts";
import { Code } from "./code.tsx";
import { DraftGraph } from "./draft-graph.tsx";
import { addBuiltin } from "./rewrite.ts";
import { blank, starters } from "./starters.ts";

const TYPING_MS = 250;
/** The cluster changes too, and with it the placement. */
const RECHECK_MS = 3000;

/** By dataflow, so that a look at another view loses nothing. */
const drafts = new Map<string | undefined, { base: string; text: string }>();
addEventListener("beforeunload", (event) => {
  if ([...drafts.values()].some(({ base, text }) => base !== text)) event.preventDefault();
});

export function Editor({ dataflow }: { dataflow?: string }): ReactNode {
  return dataflow ? <Running dataflow={dataflow} /> : <Draft source={blank} />;
}

function Running({ dataflow }: { dataflow: string }): ReactNode {
  const polled = usePolled<{ source: string | null }>(`dataflows/${dataflow}/source`, ONCE);
  if (!polled.value) return <Awaited {...polled} />;
  if (polled.value.source !== null) return <Draft dataflow={dataflow} source={polled.value.source} />;
  return (
    <Empty>
      This dataflow was made from more than one YAML file: from modules, a workflow or a program. Edit its
      files, and run <code>headrace apply</code>.
    </Empty>
  );
}

function Draft({ dataflow, source }: { dataflow?: string; source: string }): ReactNode {
  const { announce } = useCluster();
  const [draft, setDraft] = useState(() => {
    const kept = drafts.get(dataflow);
    return kept && kept.text !== kept.base ? kept : { base: source, text: source };
  });
  useEffect(() => void drafts.set(dataflow, draft), [dataflow, draft]);
  const { base, text } = draft;
  const { current, drawn } = usePreview(text, dataflow);
  const setText = (next: string): void => setDraft((old) => ({ ...old, text: next }));
  const edit = (change: (text: string) => string): void => {
    try {
      setText(change(text));
    } catch (error) {
      announce(messageOf(error), true);
    }
  };
  const apply = async (): Promise<string> => {
    const { changes } = await call<{ changes: Change[] }>(`dataflows/${dataflow}/source`, {
      source: text,
      base,
    });
    setDraft((old) => ({ ...old, base: text }));
    return `Applied, with changes to ${plural(changes.length, "node")}.`;
  };

  return (
    <div className="editor">
      <div className="tools">
        <select
          aria-label="Add a built-in node"
          value=""
          onChange={({ target }) => edit((old) => addBuiltin(old, target.value))}
        >
          <option value="">Add a built-in node…</option>
          {Object.keys(starters).map((name) => (
            <option key={name}>{name}</option>
          ))}
        </select>
        <span className="muted grow">Drag from an output to an input to draw an edge.</span>
        <button type="button" disabled={text === base} onClick={() => setText(base)}>
          Discard changes
        </button>
        <button type="button" onClick={() => download(text)}>
          Download
        </button>
        {dataflow && (
          <Action
            name="Apply"
            primary
            question="Apply this to the running dataflow?"
            disabled={
              !current?.graph || current.refusal !== null || (text === base && current.changes.length === 0)
            }
            act={apply}
          >
            <Findings preview={current} />
            <p className="muted">Your own copy of the file does not change. Download this one to keep it.</p>
          </Action>
        )}
      </div>
      <Code text={text} problems={current?.problems} onChange={setText} />
      <div className={current && !current.graph ? "drawing stale" : "drawing"}>
        {drawn?.graph ? (
          <DraftGraph preview={{ ...drawn, graph: drawn.graph }} edit={edit} />
        ) : (
          <Empty>The graph appears once the YAML is valid.</Empty>
        )}
      </div>
      <section className="findings" aria-label="Findings">
        <Findings preview={current} />
      </section>
    </div>
  );
}

/** `current` is of this very text, and `drawn` of the last that had a graph. */
function usePreview(text: string, dataflow: string | undefined): { current?: Preview; drawn?: Preview } {
  const [source, setSource] = useState(text);
  useEffect(() => {
    const timer = setTimeout(() => setSource(text), TYPING_MS);
    return () => clearTimeout(timer);
  }, [text]);
  const ask = useCallback(
    () =>
      call<Preview>("preview", { source, dataflow }).catch(
        (error): Preview => ({
          problems: [],
          graph: null,
          placements: [],
          changes: [],
          refusal: messageOf(error),
        }),
      ),
    [source, dataflow],
  );
  const { value } = useRepeated(ask, RECHECK_MS);
  const [drawn, setDrawn] = useState<Preview>();
  if (value?.graph && value !== drawn) setDrawn(value);
  return { current: source === text ? value : undefined, drawn };
}

function Findings({ preview }: { preview: Preview | undefined }): ReactNode {
  if (!preview) return <p className="muted">Checking…</p>;
  const { problems, refusal, changes } = preview;
  const lines = new Map([
    ...problems.map(
      ({ line, message, severity }) => [line ? `Line ${line}: ${message}` : message, severity] as const,
    ),
    ...(refusal ? [[refusal, "error"] as const] : []),
    ...changes.map(({ node, kind }) => [`Node "${node}" will be ${kind}.`, "info"] as const),
  ]);
  if (lines.size === 0) return <p className="muted">Valid. No running node would change.</p>;
  return (
    <ul>
      {[...lines].map(([line, severity]) => (
        <li key={line} className={severity}>
          {line}
        </li>
      ))}
    </ul>
  );
}

function download(text: string): void {
  const href = URL.createObjectURL(new Blob([text], { type: "application/yaml" }));
  Object.assign(document.createElement("a"), { href, download: "dataflow.yml" }).click();
  URL.revokeObjectURL(href);
}
