/** A sample of an output's live messages as a table, under their Arrow schema. */
import { type ReactNode, useCallback, useState } from "react";
import type { Peek } from "../../../mesh/protocol/inspect/dashboard.ts";
import { call } from "../api.ts";
import { bytes, clockTime, plural, splitPort } from "../format.ts";
import { Empty } from "../parts.tsx";
import { ONCE, useRepeated } from "../polling.ts";

const KEPT_MESSAGES = 20;

/** On a slow edge it looks all the time, and on a fast one only briefly. */
function pauseAfter({ ended, fresh }: Peek & { fresh: boolean }): number {
  if (ended) return ONCE;
  return fresh ? 1500 : 0;
}

export function Messages({ dataflow, output }: { dataflow: string; output: string }): ReactNode {
  const ask = useCallback(
    async (last: Peek | undefined) => {
      const { node, port } = splitPort(output);
      const next = await call<Peek>(`dataflows/${dataflow}/peek`, { node, output: port });
      if (next.messages.length === 0) return { ...(last ?? next), ended: next.ended, fresh: false };
      const older =
        last && JSON.stringify(last.columns) === JSON.stringify(next.columns) ? last.messages : [];
      return {
        ...next,
        messages: [...next.messages.toReversed(), ...older].slice(0, KEPT_MESSAGES),
        fresh: true,
      };
    },
    [dataflow, output],
  );
  const { value: live, error } = useRepeated(ask, pauseAfter);
  const [held, setHeld] = useState<Peek>();
  const peek = held ?? live;
  if (!peek?.messages.length) {
    const idle = peek?.ended
      ? "The output has closed. Messages can be seen only as they pass."
      : "Waiting for a message…";
    return <Empty>{error?.message ?? idle}</Empty>;
  }

  // Arrow's fields need not have distinct names, nor rows distinct values.
  const columns = peek.columns.map((column, index) => ({ ...column, index }));
  const rows = peek.messages.flatMap((message) =>
    (message.cells.length > 0 ? message.cells : [[]]).map((cells, index) => ({ message, cells, index })),
  );
  return (
    <>
      <div className="tools">
        <button type="button" onClick={() => setHeld(held ? undefined : live)}>
          {held ? "Resume" : "Hold"}
        </button>
        <span className="muted">A sample, newest first, with the first rows of each message</span>
      </div>
      <table aria-label="Messages" className="messages">
        <thead>
          <tr>
            <th>Message</th>
            {columns.map(({ name, type, index }) => (
              <th key={index}>
                {name} <code>{type}</code>
              </th>
            ))}
            <th className="wide" />
          </tr>
        </thead>
        <tbody>
          {rows.map(({ message, cells, index }) => (
            <tr key={`${message.replica} ${message.seq} ${message.sentAt} ${index}`}>
              <td className="muted">
                {index === 0 &&
                  `#${message.seq} · ${clockTime(message.sentAt)} · ${plural(message.rows, "row")} · ${bytes(message.bytes)}`}
              </td>
              {columns.map((column) => (
                <td key={column.index}>
                  {message.pictures
                    .filter((picture) => picture.row === index && picture.column === column.index)
                    .map(({ url }) => (
                      <img key={url} src={url} alt={column.name} />
                    ))}
                  {cells[column.index]}
                </td>
              ))}
              <td />
            </tr>
          ))}
        </tbody>
      </table>
    </>
  );
}
