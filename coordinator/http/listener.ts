/** The coordinator's one port. It speaks TLS, and plain HTTP only to this machine or for the health check. */
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type RequestListener, type ServerResponse } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { type AddressInfo, createServer as createPort, type Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { HeadraceError, messageOf, systemCodeOf } from "../../graph/errors.ts";
import { type Address, formatAddress, isLoopback, plainHost } from "../../mesh/system/address.ts";
import type { Identity } from "../security/authority.ts";

/** The first byte of a TLS connection. No HTTP method begins with it. */
const HANDSHAKE = 0x16;
const SILENCE_MS = 30_000;

export interface Port {
  number: number;
  /** The fingerprint of the certificate that the port presents. */
  fingerprint: string;
  /** Requests wait until this has been called. */
  open(listener: RequestListener): void;
  close(): void;
}

export async function openPort(address: Address, identity: Identity | undefined): Promise<Port> {
  let open: Port["open"] = () => {};
  const opened = new Promise<RequestListener>((resolve) => {
    open = resolve;
  });
  const handle: RequestListener = async (request, response) => {
    if (identity && isExposed(request)) insistOnTls(response);
    else (await opened)(request, response);
  };
  // Uploading a large bundle over a slow link may take any time, so requests have no timeout.
  const plain = createServer({ requestTimeout: 0 }, handle);
  const secure =
    identity &&
    createSecureServer({ requestTimeout: 0, cert: identity.certificate, key: identity.key }, handle);

  const sockets = new Set<Socket>();
  const port = createPort({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
    const impatience = setTimeout(() => socket.destroy(), SILENCE_MS).unref();
    socket.once("readable", () => {
      clearTimeout(impatience);
      const first: Buffer | null = socket.read();
      if (!first) return void socket.destroy();
      socket.unshift(first);
      (secure && first[0] === HANDSHAKE ? secure : plain).emit("connection", socket);
    });
  });
  // These servers never listen themselves, and this event is what starts their checks for stalled headers.
  for (const server of [plain, secure]) server?.emit("listening");

  await once(port.listen(address), "listening").catch((error) => {
    const cause = systemCodeOf(error) === "EADDRINUSE" ? "the port is in use" : messageOf(error);
    throw new HeadraceError(
      "failed",
      `Cannot listen on ${formatAddress(address)}: ${cause}. Choose another with --listen.`,
    );
  });
  return {
    number: (port.address() as AddressInfo).port,
    fingerprint: identity ? new X509Certificate(identity.certificate).fingerprint256 : "",
    open,
    close() {
      for (const server of [port, plain, secure]) server?.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

function isExposed({ socket, url }: IncomingMessage): boolean {
  return (
    !(socket as TLSSocket).encrypted &&
    url !== "/healthz" &&
    !isLoopback(plainHost(socket.remoteAddress ?? ""))
  );
}

function insistOnTls(response: ServerResponse): void {
  const message =
    "This coordinator takes only TLS from other machines. Use https, and do not set HEADRACE_TLS=off.";
  response.writeHead(426, { "content-type": "application/json", connection: "close" });
  response.end(JSON.stringify({ code: "failed", message }));
}
