/** Serves the dashboard's files, which hold nothing of the cluster and so need no token. */
import { readFile } from "node:fs/promises";
import type { Hono } from "hono";
import { distFile } from "../../mesh/package.ts";

const FILES = [
  { path: "/", file: "index.html", type: "text/html" },
  { path: "/page.js", file: "page.js", type: "text/javascript" },
  { path: "/page.css", file: "page.css", type: "text/css" },
  { path: "/layout.js", file: "layout.js", type: "text/javascript" },
  { path: "/icon.svg", file: "icon.svg", type: "image/svg+xml" },
];

/** The editor's library writes a style sheet of its own. Nothing else is inline, and nothing comes from outside. */
const POLICY =
  "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; " +
  "base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

export function addPage(app: Hono): void {
  for (const { path, file, type } of FILES) {
    app.get(path, async (context) =>
      context.body(await readFile(distFile(`web/${file}`)), 200, {
        "content-type": `${type}; charset=utf-8`,
        "content-security-policy": POLICY,
        "x-content-type-options": "nosniff",
        "referrer-policy": "no-referrer",
        "cache-control": "no-cache",
      }),
    );
  }
}
