/**
 * Opens the connection for one request, and makes sure that the other end is the right coordinator before the token
 * is sent.
 */
import { once } from "node:events";
import { request } from "node:http";
import { connect, type Socket } from "node:net";
import { text } from "node:stream/consumers";
import { connect as connectSecurely, type TLSSocket } from "node:tls";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { proofOf, subjectOf } from "../protocol/tokens.ts";
import { type Address, formatAddress, isLoopback } from "../system/address.ts";

const MAX_PROOF_BYTES = 4096;

interface Timeouts {
  limitMs: number;
  signal: AbortSignal | undefined;
}

/** Whether the user has switched TLS off, for a network that they trust. */
export function tlsIsOff(): boolean {
  return process.env.HEADRACE_TLS === "off";
}

export class Dialler {
  readonly #address: Address;
  readonly #token: string;
  /** What stays on this machine is not encrypted, unless the coordinator insists. */
  secure: boolean;
  #proven: string | undefined;

  constructor(address: Address, token: string) {
    this.#address = address;
    this.#token = token;
    this.secure = !isLoopback(address.host) && !tlsIsOff();
  }

  /** Each step may take `limitMs`. */
  async dial(limitMs: number, signal?: AbortSignal): Promise<Socket> {
    const timeouts = { limitMs, signal };
    if (!this.secure) return ready(connect(this.#address), "connect", timeouts);
    const socket = await this.#handshake(timeouts);
    const { fingerprint256 } = socket.getPeerCertificate();
    try {
      if (fingerprint256 !== this.#proven) await this.#checkProof(fingerprint256, timeouts);
      this.#proven = fingerprint256;
      return socket;
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }

  /** No authority is asked about the certificate here. The coordinator's proof of the token vouches for it. */
  async #handshake(timeouts: Timeouts): Promise<TLSSocket> {
    try {
      return await ready(
        connectSecurely({ ...this.#address, rejectUnauthorized: false }),
        "secureConnect",
        timeouts,
      );
    } catch (error) {
      if (!/wrong version number|packet length too long/i.test(messageOf(error))) throw error;
      const advice = "If it is a coordinator with TLS switched off, set HEADRACE_TLS=off here too.";
      throw new HeadraceError(
        "failed",
        `What answers at ${formatAddress(this.#address)} does not speak TLS. ${advice}`,
      );
    }
  }

  async #checkProof(fingerprint: string, timeouts: Timeouts): Promise<void> {
    const expected = await proofOf(this.#token, fingerprint);
    const socket = await this.#handshake(timeouts);
    try {
      const path = `/proof?for=${subjectOf(this.#token) ?? ""}`;
      const outgoing = request({ createConnection: () => socket, path, signal: timeouts.signal });
      outgoing.setTimeout(timeouts.limitMs, () => outgoing.destroy(new Error("it did not answer")));
      const [response] = await once(outgoing.on("error", () => {}).end(), "response");
      if (response.statusCode === 503) throw new Error("it stands by");
      const short = Number(response.headers["content-length"]) <= MAX_PROOF_BYTES;
      if (short && (await text(response)).includes(expected)) return;
    } finally {
      socket.destroy();
    }
    throw new HeadraceError(
      "unauthorized",
      `The coordinator at ${formatAddress(this.#address)} does not know this token, or is not the one that it is for. ` +
        "The token was not sent. Check --token or HEADRACE_TOKEN.",
    );
  }
}

async function ready<Kind extends Socket>(
  socket: Kind,
  event: string,
  { limitMs, signal }: Timeouts,
): Promise<Kind> {
  // Until a request takes it over, an error only closes it, which the request then reports.
  socket.on("error", () => {});
  const limit = setTimeout(() => socket.destroy(new Error("it did not answer")), limitMs);
  try {
    await once(socket, event, { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    clearTimeout(limit);
  }
}
