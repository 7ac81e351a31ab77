/** The dashboard's address, with a login in the part that a browser sends to no server. */
import type { Client } from "../../mesh/client/client.ts";
import { loginSchema } from "../../mesh/protocol/inspect/dashboard.ts";

export async function loginLink(
  client: Client,
  viewer = false,
): Promise<{ link: string; expiresAt: number }> {
  const { token, expiresAt } = await client.call("POST", "logins", loginSchema, { viewer });
  return { link: `${await client.origin()}/#login=${token}`, expiresAt };
}
