/** What a replica's exit means, where the daemon did not bring it about. */
import type { ReplicaState } from "../mesh/control/api.ts";

export interface Verdict {
  state: ReplicaState;
  detail: string | null;
}

interface Ending {
  /** The replica, and how it ended, as the two halves of a sentence. */
  title: string;
  how: string;
  code: number | null;
  connected: boolean;
  hasPorts: boolean;
  /** It was told to stop, or has handed over. */
  asked: boolean;
}

export function verdictOn({ title, how, code, connected, hasPorts, asked }: Ending): Verdict {
  if (code !== 0)
    return { state: "failed", detail: `${title} ${how}${connected ? "" : " before it connected"}.` };
  if (!connected && hasPorts)
    return { state: "failed", detail: `${title} exited without connecting. It must call Node.init().` };
  return { state: asked ? "stopped" : "finished", detail: null };
}
