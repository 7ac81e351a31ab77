# yaml-language-server: $schema=../../dataflow.schema.json
name: flights-3m
nodes:
  - id: read
    build: node link-data.js
    path: builtin:///read-file
    params: { file: flights.parquet, columns: [origin, delay, distance] }
    outputs: [flights]
    deploy: { machine: east }

  - id: delays
    path: delays.ts
    replicas: 2
    inputs:
      flights: { source: read/flights, partition_by: origin }
    outputs: [origins]

  - id: write
    path: builtin:///write-file
    params: { file: delays.csv }
    inputs:
      origins: delays/origins
    deploy: { machine: west }
