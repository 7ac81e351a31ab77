export const trace = { command: "trace", describe: false as const, handler: () => {} };
