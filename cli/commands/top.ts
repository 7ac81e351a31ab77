export const top = { command: "top", describe: false as const, handler: () => {} };
