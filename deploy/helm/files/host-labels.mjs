/** Prints the Kubernetes labels of this pod's host as flags for `headrace daemon`. The argument holds the credential. */
import { readFileSync } from "node:fs";

const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port, HOST_NAME: name } = process.env;
const api = `https://${host.includes(":") ? `[${host}]` : host}:${port}`;
const response = await fetch(`${api}/api/v1/nodes/${encodeURIComponent(name)}`, {
  headers: { authorization: `Bearer ${readFileSync(process.argv[2], "utf8").trim()}` },
  signal: AbortSignal.timeout(30_000),
});
if (!response.ok)
  throw new Error(`Cannot read the labels of "${name}": ${response.status} ${await response.text()}`);
const { labels = {} } = (await response.json()).metadata;
for (const [key, value] of Object.entries(labels)) console.log(`--label=${key}=${value}`);
