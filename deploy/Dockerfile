# One image for the coordinator, daemons and commands. Build it from the repository's root:
#   docker build -f deploy/Dockerfile -t headrace:0.1.0 .
FROM node:22.22.0-bookworm-slim AS base
WORKDIR /opt/headrace

FROM base AS build
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . .
# The NATS server is in node_modules or in .broker, depending on the platform.
RUN npm run prepare && npm prune --omit=dev --ignore-scripts && mkdir -p .broker

FROM base
COPY --from=build /opt/headrace/node_modules node_modules
COPY --from=build /opt/headrace/.broker .broker
COPY --from=build /opt/headrace/dist dist
COPY package.json dataflow.schema.json LICENSE NOTICE ./
COPY node-api/python node-api/python
COPY node-api/c node-api/c
COPY node-api/cpp node-api/cpp
COPY node-api/rust node-api/rust
COPY examples/flights examples/flights
RUN ln -s /opt/headrace/dist/cli.js /usr/local/bin/headrace \
  && install -d -o 1000 -g 1000 -m 700 /var/lib/headrace
ENV HEADRACE_HOME=/var/lib/headrace
# The image's "node" user, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 7420
ENTRYPOINT ["headrace"]
CMD ["--help"]
