# Three machines, a coordinator, NATS and Jaeger, and the flight example run across them. See docs/guides/deploy.md.
#
#   sh deploy/make-secrets.sh
#   docker compose up --build
name: headrace

x-headrace: &headrace
  build:
    context: .
    dockerfile: deploy/Dockerfile
    # IMAGE_TARGET=python gives the daemons Python, pyarrow and numpy.
    target: ${IMAGE_TARGET:-runtime}
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-probe: &probe
  interval: 5s
  timeout: 5s
  start_period: 30s

x-daemon: &daemon
  <<: *headrace
  environment:
    HEADRACE_COORDINATOR: coordinator:7420
    HEADRACE_TOKEN: ${HEADRACE_JOIN_TOKEN:?run sh deploy/make-secrets.sh}
  depends_on:
    coordinator: { condition: service_healthy }
  stop_grace_period: 30s
  shm_size: 1gb
  healthcheck:
    <<: *probe
    # A daemon opens this port once the coordinator has let it in.
    test: [CMD, node, -e, "net.connect(7422, os.hostname(), () => process.exit())"]

services:
  nats:
    image: nats:2.14.0-alpine
    command: [--config, /etc/nats/hub.conf, --jetstream, --store_dir, /data]
    environment:
      # Without the inner quotes, NATS would read a password that begins with a digit as a number.
      NATS_PASSWORD: '"${NATS_PASSWORD:?run sh deploy/make-secrets.sh}"'
    volumes:
      - ./deploy/nats.conf:/etc/nats/hub.conf:ro
      - nats:/data
    restart: unless-stopped
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]

  jaeger:
    image: jaegertracing/jaeger:2.12.0
    environment:
      # Jaeger's own default is loopback, where the daemons cannot send to it.
      JAEGER_LISTEN_HOST: 0.0.0.0
    ports: ["127.0.0.1:16686:16686"]
    restart: unless-stopped
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:13133/status"]

  coordinator:
    <<: *headrace
    command: [coordinator, --listen, "0.0.0.0:7420"]
    environment:
      HEADRACE_TOKEN: ${HEADRACE_TOKEN:?run sh deploy/make-secrets.sh}
      HEADRACE_JOIN_TOKEN: ${HEADRACE_JOIN_TOKEN:?run sh deploy/make-secrets.sh}
      HEADRACE_NATS: nats://headrace:${NATS_PASSWORD}@nats:4222
      OTEL_EXPORTER_OTLP_ENDPOINT: http://jaeger:4318
      OTEL_METRICS_EXPORTER: none
      HEADRACE_JAEGER: http://localhost:16686
    ports: ["127.0.0.1:7420:7420"]
    volumes: ["coordinator:/var/lib/headrace"]
    depends_on:
      nats: { condition: service_healthy }
      jaeger: { condition: service_healthy }
    healthcheck:
      <<: *probe
      test:
        [CMD, node, -e, "fetch('http://127.0.0.1:7420/healthz').then(({ ok }) => process.exit(ok ? 0 : 1))"]

  edge:
    <<: *daemon
    hostname: edge
    command: [daemon, --advertise, "edge:7422"]
    volumes: ["edge:/var/lib/headrace"]

  desk:
    <<: *daemon
    hostname: desk
    command: [daemon, --advertise, "desk:7422"]
    volumes: ["desk:/var/lib/headrace"]

  beefy:
    <<: *daemon
    hostname: beefy
    command: [daemon, --advertise, "beefy:7422", --label, size=beefy]
    volumes: ["beefy:/var/lib/headrace"]

  flights:
    <<: *headrace
    command: [start, examples/flights/dataflow.yml, --attach]
    environment:
      HEADRACE_COORDINATOR: coordinator:7420
      HEADRACE_TOKEN: ${HEADRACE_TOKEN:?run sh deploy/make-secrets.sh}
    depends_on:
      edge: { condition: service_healthy }
      desk: { condition: service_healthy }
      beefy: { condition: service_healthy }
    restart: "no"

volumes:
  nats:
  coordinator:
  edge:
  desk:
  beefy:
