/** What `coordinator` and `daemon` share: they run in the foreground until a signal or a failure. */
import { whenAborted } from "../terminal/interrupts.ts";
import { note, print } from "../terminal/output.ts";

export interface Service {
  close(): Promise<void>;
  failed: Promise<never>;
}

export function logWithTime(line: string): void {
  note(`${new Date().toISOString()} ${line}`);
}

export async function serve(service: Service, readyLine: string, interrupted: AbortSignal): Promise<void> {
  print(readyLine);
  // `up` waits for this message. If `up` has gone meanwhile, the callback swallows the error.
  process.send?.("ready", () => {});
  try {
    await Promise.race([service.failed, whenAborted(interrupted)]);
    logWithTime("Shutting down.");
  } finally {
    await service.close();
  }
}
