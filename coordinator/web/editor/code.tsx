/** The YAML, in CodeMirror, with its problems marked where they are. */
import { yaml } from "@codemirror/lang-yaml";
import { HighlightStyle, syntaxHighlighting } from "@codemirror/language";
import { type Diagnostic, lintGutter, setDiagnostics } from "@codemirror/lint";
import { tags } from "@lezer/highlight";
import { basicSetup, EditorView } from "codemirror";
import { type ReactNode, useEffect, useEffectEvent, useRef } from "react";
import type { Preview } from "../../../mesh/protocol/inspect/dashboard.ts";

const colours = HighlightStyle.define([
  { tag: tags.propertyName, color: "var(--accent)" },
  { tag: tags.comment, color: "var(--muted)", fontStyle: "italic" },
  { tag: [tags.string, tags.labelName], color: "var(--good)" },
]);

interface Props {
  text: string;
  problems: Preview["problems"] | undefined;
  onChange(text: string): void;
}

export function Code({ text, problems, onChange }: Props): ReactNode {
  const holder = useRef<HTMLDivElement>(null);
  const editor = useRef<EditorView>(undefined);
  const changed = useEffectEvent(onChange);
  const first = useRef(text);

  useEffect(() => {
    const view = new EditorView({
      doc: first.current,
      parent: holder.current as HTMLDivElement,
      extensions: [
        basicSetup,
        yaml(),
        syntaxHighlighting(colours),
        lintGutter(),
        EditorView.lineWrapping,
        EditorView.contentAttributes.of({ "aria-label": "YAML" }),
        EditorView.updateListener.of(({ docChanged, state }) => docChanged && changed(state.doc.toString())),
      ],
    });
    editor.current = view;
    return () => view.destroy();
  }, []);

  // A change from the canvas is one step that can be undone, and is scrolled to.
  useEffect(() => {
    const old = editor.current?.state.doc.toString() ?? text;
    if (old === text) return;
    let from = 0;
    while (old[from] === text[from]) from++;
    editor.current?.dispatch({
      changes: { from, to: old.length, insert: text.slice(from) },
      selection: { anchor: from },
      scrollIntoView: true,
    });
  }, [text]);

  useEffect(() => {
    const view = editor.current;
    if (!view || !problems) return;
    const { doc } = view.state;
    const marks = problems.map(({ severity, message, line = 1, column = 1 }): Diagnostic => {
      const { from, to } = doc.line(Math.min(line, doc.lines));
      return { severity, message, from: Math.min(from + column - 1, to), to };
    });
    view.dispatch(setDiagnostics(view.state, marks));
  }, [problems]);

  return <div ref={holder} className="code" />;
}
