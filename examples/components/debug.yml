# yaml-language-server: $schema=../../dataflow.schema.json
plugins: [debug.ts]
nodes:
  - id: clock
    path: builtin:///timer
    params: { period: 10ms, count: 1 }
    outputs: [out]

  - id: print
    path: builtin:///print
    inputs:
      in: clock/out
