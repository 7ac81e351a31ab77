import { existsSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { project, startCluster } from "../harness/index.ts";

test("a daemon removes its user's stale caches once it has joined, and says so", async () => {
  const [stale, fresh] = ["cache/virtualenvs/stale-0", "cache/virtualenvs/fresh-0"];
  const home = project({ [`${stale}/files/library`]: "", [`${fresh}/files/library`]: "" });
  utimesSync(join(home, stale), 0, 0);
  const cluster = await startCluster({ env: { HEADRACE_HOME: home } });
  await cluster.daemons.a.waitFor(/Removed \S+stale-0, which was past the limits/);
  expect([stale, fresh].map((slot) => existsSync(join(home, slot)))).toEqual([false, true]);
});
