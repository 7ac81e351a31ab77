import { defaultExclude, defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    // `npm run test:large` runs these.
    exclude: process.env.LARGE_TESTS ? defaultExclude : [...defaultExclude, "tests/large/**"],
    testTimeout: 90_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    expect: { poll: { timeout: 30_000 } },
  },
});
