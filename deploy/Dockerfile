# One image for the coordinator, daemons and commands. Build it from the repository's root:
#   docker build -f deploy/Dockerfile -t headrace:0.1.0 .
#   docker build -f deploy/Dockerfile -t headrace:0.1.0-python --target python .
FROM nats:2.14.0-alpine AS nats

FROM node:22.22.3-bookworm-slim AS base
COPY --from=nats /usr/local/bin/nats-server /usr/local/bin/nats-server
WORKDIR /opt/headrace

FROM base AS build
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . .
# The server on PATH is used first, so the copy from npm is left out.
RUN npm run prepare && npm prune --omit=dev --ignore-scripts && rm -rf node_modules/@eplightning

FROM base AS runtime
COPY --from=build /opt/headrace/node_modules node_modules
COPY --from=build /opt/headrace/dist dist
COPY package.json dataflow.schema.json LICENSE NOTICE ./
COPY node-api/python node-api/python
COPY node-api/c node-api/c
COPY node-api/cpp node-api/cpp
COPY node-api/rust node-api/rust
COPY examples/flights examples/flights
# `headrace new` makes projects from these.
COPY examples/languages examples/languages
COPY examples/search examples/search
RUN ln -s /opt/headrace/dist/cli.js /usr/local/bin/headrace \
  && install -d -o 1000 -g 1000 -m 700 /var/lib/headrace
ENV HEADRACE_HOME=/var/lib/headrace
# The image's "node" user, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 7420
ENTRYPOINT ["headrace"]
CMD ["--help"]

FROM runtime AS python
USER 0:0
RUN apt-get update \
  && apt-get install -y --no-install-recommends ca-certificates python3 python3-venv \
  && rm -rf /var/lib/apt/lists/*
# These packages are for dataflows that install none. One that runs "pip install" gets a virtualenv of its own.
RUN python3 -m venv /opt/python \
  && /opt/python/bin/pip install --no-cache-dir pyarrow==26.0.1 numpy==2.4.6
ENV PATH=/opt/python/bin:$PATH
USER 1000:1000

# The last stage is the one that a build with no --target makes.
FROM runtime
