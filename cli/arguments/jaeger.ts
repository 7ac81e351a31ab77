/** The `--jaeger` flag, and the links to traces that it gives. */
import { jaegerOfEnvironment, readJaegerAddress } from "../../mesh/telemetry/jaeger.ts";
import { valued } from "./options.ts";

/** For the commands that name traces. */
export const jaegerOption = {
  jaeger: {
    ...valued("jaeger", "The address of Jaeger's pages, to print links to them", readJaegerAddress),
    defaultDescription: "$HEADRACE_JAEGER, or the coordinator's",
  },
};

/** Gives the way to a trace, or null if there is none. */
export type TraceLinker = (traceId: string) => string | null;

/** Links to the Jaeger that the flag names, or else the environment. */
export function linker(flag: string | undefined): TraceLinker {
  const address = flag ?? jaegerOfEnvironment();
  return (traceId) => (address ? `${address}/trace/${traceId}` : null);
}
