/** The first frame on a connection to the gateway, and the answer to any call that fails. */
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { type Frame, malformed } from "../../mesh/edge/frames.ts";

const GATEWAY_PROTOCOL = 1;

export function refusal(error: unknown): Frame {
  return { fields: ["refused", error instanceof HeadraceError ? error.code : "failed", messageOf(error)] };
}

/** Throws unless the frame is a `hello` in this version of the protocol. */
export function readHello({ fields }: Frame): { secret: string; pid: number } {
  const [name, version, secret = "", pid = ""] = fields;
  if (name !== "hello") throw malformed('it does not begin with "hello"');
  if (version !== String(GATEWAY_PROTOCOL)) {
    throw new HeadraceError(
      "invalid",
      `This node speaks version ${version} of the gateway protocol, and its daemon version ${GATEWAY_PROTOCOL}. Build it with the binding from the daemon's release of Headrace.`,
    );
  }
  if (!/^[1-9]\d{0,8}$/.test(pid)) throw malformed('"hello" has no process id');
  return { secret, pid: Number(pid) };
}
