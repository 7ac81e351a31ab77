nodes:
  - { id: records, path: nodes/records.ts, outputs: [out] }
  - { id: adjust, path: nodes/adjust.ts, inputs: { in: records/out }, outputs: [out] }
  - { id: tally, path: nodes/tally.ts, inputs: { in: adjust/out } }
