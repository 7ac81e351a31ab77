import { expect, test } from "vitest";
import { startCluster, temporaryFolder } from "../harness/index.ts";

test("a new daemon waits for its machine's id while the old one is silent, and gets it once that is lost", async () => {
  const cluster = await startCluster({
    coordinator: { flags: ["--machine-timeout", "5s"] },
  });
  cluster.daemons.a.kill("SIGSTOP");
  await cluster.spawn(["daemon", "--machine", "a", "--data-dir", temporaryFolder()]).waitFor("is ready");
  expect(await cluster.client.machines()).toMatchObject([{ id: "a", state: "ready" }]);
});
