/** What a machine may do on the hub: all that its nodes need, and nothing with the coordinator's own state. */
import { subjects } from "../protocol/subjects.ts";

export interface User {
  user: string;
  password: string;
}

const STREAMS = ["headrace-ledgers", "KV_headrace-store", "OBJ_headrace-code"];
const STREAM_CALLS = [
  "STREAM.INFO",
  "STREAM.PURGE",
  "STREAM.MSG.GET",
  "DIRECT.GET",
  "CONSUMER.CREATE",
  "CONSUMER.INFO",
  "CONSUMER.DELETE",
];

/** Answers to a machine go here, so that it need not be allowed to hear the answers to the coordinator. */
export function inboxOf({ user }: User): string {
  return `_MACHINE.${user}`;
}

export function machinePermissions(user: User): object {
  const calls = STREAM_CALLS.flatMap((call) => STREAMS.map((stream) => `$JS.API.${call}.${stream}`));
  const storage = [
    "$JS.API.INFO",
    "$JS.API.STREAM.NAMES",
    "$JS.FC.>",
    "$KV.headrace-store.>",
    "$O.headrace-code.>",
    subjects.ledgers(),
  ];
  return {
    publish: {
      allow: [
        subjects.flows(),
        subjects.coordinator("*"),
        "_INBOX.>",
        ...storage,
        ...calls,
        ...calls.map((call) => `${call}.>`),
      ],
    },
    subscribe: {
      allow: [subjects.flows(), subjects.daemons, `${subjects.storeChanged}.>`, `${inboxOf(user)}.>`],
    },
  };
}
