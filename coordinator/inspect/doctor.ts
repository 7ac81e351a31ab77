/** Asks every daemon to run its diagnostics, for `headrace doctor`. */
import { messageOf } from "../../graph/errors.ts";
import { packageVersion } from "../../mesh/package.ts";
import { type Diagnosis, examineCall } from "../../mesh/protocol/inspect/doctor.ts";
import { diskOf } from "../../mesh/system/disk.ts";
import type { Dataflows } from "../dataflows/dataflows.ts";
import type { State } from "../state/state.ts";
import { findingsOf, type MachineFacts } from "./findings.ts";

/** `folder` is the coordinator's data folder. */
export async function diagnose(state: State, dataflows: Dataflows, folder: string): Promise<Diagnosis> {
  const records = [...state.machines.values()].sort((a, b) => (a.machine.id < b.machine.id ? -1 : 1));
  const present = records
    .filter((record) => record.state !== "lost")
    .map(({ machine: { id, session, route } }) => ({ id, session, route }));
  const machines = await Promise.all(
    records.map(async ({ machine: { id, version, route }, state: phase }): Promise<MachineFacts> => {
      const known = { id, version, relayed: route === null, clockOffsetMs: state.clockOffsets.get(id) ?? 0 };
      if (phase === "lost") return { ...known, lost: true };
      return dataflows.ask(id, examineCall, { peers: present.filter((peer) => peer.id !== id) }).then(
        (examination) => ({ ...known, examination }),
        (error) => ({ ...known, failure: messageOf(error) }),
      );
    }),
  );
  const version = packageVersion();
  const findings = findingsOf({ version, disk: await diskOf(folder), refusal: state.refusal, machines });
  return { version, findings };
}
