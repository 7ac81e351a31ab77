/** Calls to the coordinator, and the token that they carry. It is kept for this tab and this origin only. */
import { type ErrorCode, HeadraceError } from "../../graph/errors.ts";
import { useStored } from "./stored.ts";

const KEY = "headrace-token";
const TIMEOUT_MS = 10_000;

export function setToken(token: string | undefined): void {
  if (token) sessionStorage.setItem(KEY, token);
  else sessionStorage.removeItem(KEY);
  dispatchEvent(new Event(KEY));
}

export function useToken(): string | null {
  return useStored(KEY, () => sessionStorage.getItem(KEY));
}

/** A POST if there is a body. Every failure is a `HeadraceError`. */
export async function call<Answer>(path: string, body?: object): Promise<Answer> {
  let response: Response;
  let answer: unknown;
  try {
    response = await fetch(`api/v1/${path}`, {
      method: body ? "POST" : "GET",
      headers: { authorization: `Bearer ${sessionStorage.getItem(KEY)}` },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    answer = await response.json();
  } catch {
    throw new HeadraceError("unreachable", "The coordinator does not answer.");
  }
  if (response.ok) return answer as Answer;
  const { code, message } = answer as { code: ErrorCode; message: string };
  throw new HeadraceError(code, message);
}
