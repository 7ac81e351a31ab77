/** Logs, followed live, with a search. */
import { type ReactNode, useCallback, useLayoutEffect, useRef, useState } from "react";
import type { LogCursor, LogEntry, LogPage } from "../../../mesh/protocol/logs.ts";
import { call } from "../api.ts";
import { clockTime, plural } from "../format.ts";
import { Awaited, Empty } from "../parts.tsx";
import { useRepeated } from "../polling.ts";

const KEPT_LINES = 20_000;
const SHOWN_LINES = 500;

interface Log {
  lines: (LogEntry & { number: number })[];
  cursor: LogCursor;
  total: number;
  unreachable: string[];
  caughtUp: boolean;
}

/** A node that logs without end is read no faster than this. */
const pauseAfter = ({ caughtUp }: Log): number => (caughtUp ? 1000 : 100);

export function Logs({ dataflow, node }: { dataflow: string; node?: string }): ReactNode {
  const ask = useCallback(
    async (last: Log | undefined): Promise<Log> => {
      const { lines = [], cursor = {}, total = 0 } = last ?? {};
      const { entries, ...page } = await call<LogPage>(`dataflows/${dataflow}/logs`, { node, cursor });
      const added = entries.map((entry, index) => ({ ...entry, text: textOf(entry), number: total + index }));
      return {
        ...page,
        lines: [...lines, ...added].slice(-KEPT_LINES),
        total: total + added.length,
        caughtUp: added.length < 100,
      };
    },
    [dataflow, node],
  );
  const polled = useRepeated(ask, pauseAfter);
  const [search, setSearch] = useState("");
  const list = useRef<HTMLDivElement>(null);
  const following = useRef(true);
  useLayoutEffect(() => {
    if (following.current) list.current?.scrollTo(0, list.current.scrollHeight);
  });
  if (!polled.value) return <Awaited {...polled} />;

  const { lines, total, unreachable } = polled.value;
  const wanted = search.toLowerCase();
  const found = lines.filter(({ text }) => text.toLowerCase().includes(wanted));
  return (
    <>
      <div className="tools">
        <input
          type="search"
          aria-label="Search the logs"
          placeholder="Search"
          onChange={(event) => setSearch(event.target.value)}
        />
        <span className="muted">
          {search && `${found.length.toLocaleString("en")} of `}
          {total > lines.length && "the last "}
          {plural(lines.length, "line")}
          {found.length > SHOWN_LINES && `; the last ${SHOWN_LINES} are shown`}
        </span>
        {unreachable.length > 0 && <span className="lost">No answer from {unreachable.join(", ")}</span>}
      </div>
      <div
        ref={list}
        role="log"
        aria-live="off"
        className="log"
        onScroll={({ currentTarget: { scrollTop, scrollHeight, clientHeight } }) => {
          following.current = scrollHeight - scrollTop - clientHeight < 8;
        }}
      >
        {total === 0 && <Empty>Nothing has been logged yet.</Empty>}
        {found.slice(-SHOWN_LINES).map((line) => (
          <div key={line.number} className={line.level}>
            <span className="muted">
              {clockTime(line.time)} {line.node}
              {line.replica > 0 && `#${line.replica}`}
            </span>
            <span>{line.text}</span>
          </div>
        ))}
      </div>
    </>
  );
}

function textOf({ text, fields }: LogEntry): string {
  return fields ? `${text} ${JSON.stringify(fields)}` : text;
}
