durable: true
nodes:
  - {
      id: clock,
      path: "builtin:///timer",
      params: { frequency: 100 },
      outputs: [out],
      deploy: { machine: safe },
    }
  - { id: worker, path: worker.ts, inputs: { in: clock/out }, deploy: { labels: { role: work } } }
