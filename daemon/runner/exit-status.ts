/** Decides whether a replica that exited by itself has finished, stopped or failed. */
import type { ReplicaState } from "../../mesh/protocol/api.ts";

export interface ExitStatus {
  state: ReplicaState;
  detail: string | null;
}

interface Ending {
  /** The replica, and how it ended, as the two halves of a sentence. */
  title: string;
  how: string;
  code: number | null;
  /** It has connected, or is a program that does not have to. */
  connected: boolean;
  hasPorts: boolean;
  /** It was told to stop, or has handed over. */
  asked: boolean;
}

export function exitStatusOf({ title, how, code, connected, hasPorts, asked }: Ending): ExitStatus {
  if (code !== 0)
    return { state: "failed", detail: `${title} ${how}${connected ? "" : " before it connected"}.` };
  if (asked) return { state: "stopped", detail: null };
  if (connected || !hasPorts) return { state: "finished", detail: null };
  const advice = "If it was meant to use its inputs or outputs, it must call Node.init().";
  return {
    state: "finished",
    detail: `${title} exited with code 0 without connecting, so it has finished and its outputs are closed. ${advice}`,
  };
}
