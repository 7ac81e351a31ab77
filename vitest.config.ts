import { defineConfig } from "vitest/config";

export default defineConfig({
  test: { testTimeout: 90_000, hookTimeout: 60_000, maxWorkers: 2, expect: { poll: { timeout: 30_000 } } },
});
