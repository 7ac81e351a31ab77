/** Checks that an existing NATS cluster gives Headrace what it needs, and names whatever it does not. */
import { setImmediate as nextTurn } from "node:timers/promises";
import { type AccountLimits, headers, type JetStreamAccountStats, type NatsConnection } from "nats";
import { subjects } from "../protocol/subjects.ts";

/** The streams behind Headrace's buckets and ledgers. */
export const STREAMS = {
  state: "KV_headrace-state",
  store: "KV_headrace-store",
  blobs: "OBJ_headrace-code",
  ledgers: "headrace-ledgers",
  lease: "KV_headrace-lease",
};

/** Parts of ledgers, records and edges are cut to fit NATS's default. */
const LEAST_PAYLOAD = 2 ** 20;
const LEAST_CONSUMERS = 16;
const NOT_ENABLED = 10039;
/** A name that no machine, dataflow, key or consumer of Headrace has. */
const PROBE = "permission-check";

/** What is missing, each as a phrase for a list. Nothing that the cluster stores is changed. */
export async function unmetRequirements(
  connection: NatsConnection,
  replicas: number | undefined,
): Promise<string[]> {
  const { max_payload = 0, jetstream } = connection.info ?? {};
  const unmet = await deniedSubjects(connection);
  if (max_payload < LEAST_PAYLOAD)
    unmet.push(`a max_payload of at least 1 MiB, where it has ${max_payload} bytes`);
  if (unmet.some((need) => need.includes("$JS.API.INFO"))) return unmet;
  try {
    const manager = await connection.jetstreamManager({ checkAPI: false, timeout: 2000 });
    const account = await manager.getAccountInfo();
    const own = await Promise.all(
      Object.values(STREAMS).map((name) =>
        unmet.length > 0 ? false : manager.streams.info(name).then(Boolean, () => false),
      ),
    );
    return [...unmet, ...unmetLimits(account, replicas, own.filter((exists) => !exists).length)];
  } catch (error) {
    const { code, api_error } = error as { code?: string; api_error?: { err_code?: number } };
    if (api_error?.err_code === NOT_ENABLED) return [...unmet, "JetStream for this account"];
    // A cluster that is choosing its leaders gives no answer yet, and is waited for later.
    return code === "503" && !jetstream && !connection.info?.cluster
      ? [...unmet, "JetStream on its servers"]
      : unmet;
  }
}

function unmetLimits(
  account: JetStreamAccountStats,
  replicas: number | undefined,
  newStreams: number,
): string[] {
  const tiers = (account.tiers ?? {}) as Record<
    string,
    { limits: AccountLimits; streams: number } | undefined
  >;
  const wanted = replicas === undefined ? ["R3", "R1"] : [`R${replicas}`];
  const tier = Object.keys(tiers).length === 0 ? account : wanted.map((name) => tiers[name]).find(Boolean);
  if (!tier) return [`JetStream limits for the tier ${wanted.join(" or ")}`];
  const { max_streams, max_consumers, max_storage, max_bytes_required } = tier.limits;
  const checks: [fails: boolean, need: string][] = [
    [
      max_streams > 0 && tier.streams + newStreams > max_streams,
      `room for ${newStreams} more streams, where ${tier.streams} of max_streams ${max_streams} are in use`,
    ],
    [
      max_consumers > 0 && max_consumers < LEAST_CONSUMERS,
      `a max_consumers of at least ${LEAST_CONSUMERS}, where it has ${max_consumers}`,
    ],
    [max_storage === 0, "file storage, where max_file is 0"],
    [
      Boolean(max_bytes_required) && newStreams > 0,
      "streams with no max_bytes, which max_bytes_required forbids",
    ],
  ];
  return checks.filter(([fails]) => fails).map(([, need]) => need);
}

/** A server tells of a permission only by refusing, so each subject is tried with a message that has no effect. */
async function deniedSubjects(connection: NatsConnection): Promise<string[]> {
  const denied = new Set<string>();
  const statuses = connection.status();
  void (async () => {
    for await (const { permissionContext: refused } of statuses)
      if (refused) denied.add(`${refused.operation} ${refused.subject}`);
  })();

  const calls = Object.values(STREAMS).flatMap((stream) => {
    const scanned = stream !== STREAMS.lease && stream !== STREAMS.ledgers;
    const consumers = scanned ? ["CREATE", "INFO", "DELETE", "MSG.NEXT"] : [];
    return [
      ...["CREATE", "INFO", "PURGE", "MSG.GET"].map((call) => `$JS.API.STREAM.${call}.${stream}`),
      ...consumers.map((call) => `$JS.API.CONSUMER.${call}.${stream}.${PROBE}`),
    ];
  });
  const stored = [
    "$KV.headrace-state",
    "$KV.headrace-store",
    "$KV.headrace-lease",
    "$O.headrace-code.C",
    "$O.headrace-code.M",
  ].map((root) => `${root}.${PROBE}`);
  const control = [subjects.coordinator(PROBE), subjects.daemon(PROBE, PROBE)];
  const published = [
    "$JS.API.INFO",
    ...calls,
    ...stored,
    subjects.ledgers(PROBE).replace(">", PROBE),
    ...control,
  ];
  const heard = [`_INBOX.${PROBE}.*`, ...control, `${subjects.storeChanged}.${PROBE}.>`];

  // No stream has this name, so none stores the message. As a request, it is invalid or purges what does not exist.
  const fields = headers();
  fields.set("Nats-Expected-Stream", PROBE);
  const body = JSON.stringify({ filter: PROBE });
  for (const subject of published) connection.publish(subject, body, { headers: fields });
  const subscriptions = heard.map((subject) => connection.subscribe(subject, { callback() {} }));
  await connection.flush();
  await nextTurn();
  for (const subscription of subscriptions) subscription.unsubscribe();

  const need = (verb: string, operation: string, tried: string[]): string[] => {
    const names = tried.filter((subject) => denied.has(`${operation} ${subject}`));
    const patterns = names.map((subject) => subject.replace(new RegExp(`${PROBE}.*`), ">"));
    return patterns.length > 0 ? [`permission to ${verb} ${patterns.join(", ")}`] : [];
  };
  return [...need("publish to", "publish", published), ...need("subscribe to", "subscription", heard)];
}
