# yaml-language-server: $schema=../../dataflow.schema.json
name: search
nodes:
  - id: read
    path: read.ts
    outputs: [texts]
    deploy: { machine: edge }

  - id: ask
    path: ask.ts
    params:
      queries:
        - how many people are out of work in each region
        - where do planes fly
        - an arcade game
    outputs: [queries]
    deploy: { machine: desk }

  - id: embed
    path: embed.py
    python: { requirements: requirements.txt }
    inputs:
      texts: read/texts
      queries: ask/queries
    outputs: [vectors]
    deploy: { machine: beefy }

  - id: search
    path: search.ts
    params: { top: 3 }
    inputs:
      vectors: embed/vectors
    deploy: { machine: desk }
