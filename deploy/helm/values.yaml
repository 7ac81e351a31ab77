image:
  # Required: where you pushed the image of deploy/Dockerfile.
  repository: ""
  # The default is the chart's appVersion.
  tag: ""
  pullSecrets: []

# Required: an existing Secret with the keys token, join-token and nats.
secret: ""

coordinator:
  replicas: 2
  # Long enough for a daemon to find another NATS server when one goes silent.
  machineTimeout: 15s
  # As in a container. OTEL_* variables that are set here reach every node.
  env: []
  resources: {}

daemon:
  # As in a container. Nodes inherit these, so their secrets go here.
  env: []
  # A daemon offers its limits to nodes, or else the whole host.
  resources: {}
  nodeSelector: {}
  tolerations: []
