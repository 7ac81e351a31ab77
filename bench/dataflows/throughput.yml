nodes:
  - { id: flood, path: nodes/flood.ts, outputs: [out] }
  - { id: drain, path: nodes/drain.ts, inputs: { in: flood/out } }
