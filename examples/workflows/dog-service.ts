/** Stands in for a service of dog pictures that knows one breed. It prints its address. */
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

const server = createServer((request, response) => {
  if (!request.url?.startsWith("/breed/shihtzu/")) response.writeHead(404).end();
  else response.end(JSON.stringify({ message: ["https://dogs.example/shihtzu/1.jpg"] }));
}).listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`));
