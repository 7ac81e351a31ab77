# yaml-language-server: $schema=../../dataflow.schema.json
name: flights
nodes:
  - id: read
    path: read.ts
    outputs: [flights, airports]
    deploy: { machine: edge }

  - id: statistics
    path: statistics.ts
    inputs:
      flights: read/flights
    outputs: [delays]
    deploy: { machine: beefy }

  - id: report
    path: report.ts
    params: { top: 10, minFlights: 100 }
    inputs:
      airports: read/airports
      delays: statistics/delays
    deploy: { machine: desk }
