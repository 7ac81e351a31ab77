/** The address of Jaeger's pages, for links to them. */
import { HeadraceError, messageOf } from "../../graph/errors.ts";

export function readJaegerAddress(text: string): string {
  const url = /^https?:\/\//.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url) throw new Error(`"${text}" is not an address such as http://localhost:16686.`);
  return `${url.origin}${url.pathname}`.replace(/\/+$/, "");
}

export function jaegerOfEnvironment(): string | undefined {
  const variable = process.env.HEADRACE_JAEGER;
  try {
    return variable ? readJaegerAddress(variable) : undefined;
  } catch (error) {
    throw new HeadraceError("invalid", `HEADRACE_JAEGER: ${messageOf(error)}`);
  }
}
