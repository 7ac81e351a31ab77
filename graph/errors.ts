/** The one error type whose message is meant for people: it is shown as it is, without a stack. */

export const errorCodes = [
  "invalid",
  "failed",
  "unauthorized",
  "forbidden",
  "not-found",
  "conflict",
  "unreachable",
] as const;
export type ErrorCode = (typeof errorCodes)[number];

/** An error whose message says what failed, where, and what to do. Its `code` says what kind of failure it is. */
export class HeadraceError extends Error {
  override readonly name: string = "HeadraceError";
  /** `invalid` means bad usage or a bad file: trying again cannot help. */
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `ENOENT`-style code of a system error. */
export function systemCodeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null)?.code;
  return typeof code === "string" ? code : undefined;
}

/** Whether a call failed only because the other side could not be reached, so that another try may work. */
export function isUnreachable(error: unknown): error is HeadraceError {
  return error instanceof HeadraceError && error.code === "unreachable";
}
