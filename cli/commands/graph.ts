export const graph = { command: "graph", describe: false as const, handler: () => {} };
