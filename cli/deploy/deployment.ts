/** The steps of `cluster up`, `status`, `upgrade` and `down`. Each looks at the hosts first, so it can be repeated. */
import { setTimeout as sleep } from "node:timers/promises";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { Changes } from "../../mesh/client/changes.ts";
import { Client } from "../../mesh/client/client.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import { untilNothingAwaited } from "../remote/await-change.ts";
import { inline, note } from "../terminal/output.ts";
import { requestToken } from "../views/join-command.ts";
import type { ClusterFile } from "./file.ts";
import { Member } from "./member.ts";
import { loadRelease, type Release } from "./release.ts";

const READY_TIMEOUT_MS = 60_000;
const HOSTS_AT_ONCE = 8;

export class Deployment {
  readonly coordinator: Member;
  readonly #daemons: Member[];
  readonly #members: Member[];
  readonly #file: ClusterFile;
  #client: Client | undefined;

  constructor(file: ClusterFile) {
    this.#file = file;
    this.coordinator = new Member(file);
    this.#daemons = file.machines.map((machine) => new Member(file, machine));
    this.#members = [this.coordinator, ...this.#daemons];
  }

  /** Starts what does not run. What runs is left alone. */
  async up(): Promise<void> {
    const release = await loadRelease(this.#file.package);
    const { stopped, outdated } = await this.#survey(release);
    await this.#install(stopped, release);
    if (stopped.includes(this.coordinator)) await this.#start(this.coordinator, release);
    await onEach(
      stopped.filter(({ role }) => role === "daemon"),
      (daemon) => this.#start(daemon, release),
    );
    for (const { title } of outdated)
      note(`${inline(title)} runs another release, or with other settings. Run "headrace cluster upgrade".`);
  }

  async upgrade(force: boolean): Promise<void> {
    const release = await loadRelease(this.#file.package);
    const { stopped, outdated } = await this.#survey(release);
    if (stopped[0])
      throw new HeadraceError(
        "conflict",
        `${stopped[0].title} is not running. Run "headrace cluster up" first.`,
      );
    const changes = new Changes(await this.#connect());
    if (!force) for (const { id } of outdated) if (id) await refuseIfAnyStays(changes, id);
    await this.#install(outdated, release);

    for (const member of outdated) {
      const { id } = member;
      const dataflows = await this.#liveDataflows();
      if (id) {
        note(`Draining machine "${inline(id)}".`);
        await changes.setDraining(id, true);
        await this.#settle(dataflows, id);
        if (!force) await refuseIfAnyStays(changes, id).catch(undoDrain(changes, id));
      }
      await this.#start(member, release);
      if (!id) await onEach(this.#daemons, (daemon) => this.#untilReady(daemon));
      await this.#settle(dataflows);
    }
  }

  status() {
    const known = this.#connect()
      .then((client) => client.machines())
      .catch((error) => void note(`Warning: cannot ask the coordinator. ${messageOf(error)}`));
    return onEach(this.#members, async (member) => {
      const { role, host, id = null } = member;
      const condition = await member.condition().catch((error) => void note(messageOf(error)));
      const machines = await known;
      const answered = id ? machines?.find((machine) => machine.id === id)?.state : machines && "ready";
      const state = !condition ? "unreachable" : !condition.running ? "stopped" : (answered ?? "unknown");
      return { role, id, host, state, release: condition?.release ?? null };
    });
  }

  /** Stops and removes everything. A host that cannot be reached does not keep the others running. */
  async down(): Promise<void> {
    const remove = (member: Member) => member.remove();
    const failures: string[] = [];
    for (const members of [this.#daemons, [this.coordinator]])
      await onEach(members, remove).catch((error) => failures.push(messageOf(error)));
    if (failures.length > 0) throw new HeadraceError("failed", failures.join("\n"));
  }

  async #survey(release: Release) {
    const found = await onEach(this.#members, async (member) => ({ member, ...(await member.condition()) }));
    return {
      stopped: found.filter(({ running }) => !running).map(({ member }) => member),
      outdated: found
        .filter((one) => one.running && (!one.current || one.release !== release.id))
        .map(({ member }) => member),
    };
  }

  async #install(members: Member[], release: Release): Promise<void> {
    // A daemon may share the coordinator's host, even under another name, so the two never install at once.
    for (const role of ["coordinator", "daemon"]) {
      await onEach(
        members.filter((member) => member.role === role),
        (member) => {
          note(`Installing release ${release.id} for the ${role} on ${member.host}.`);
          return member.install(release);
        },
      );
    }
  }

  async #start(member: Member, release: Release): Promise<void> {
    await member.start(release, member.id && (await requestToken(await this.#connect(), "join")));
    await this.#untilReady(member);
    note(`${inline(member.title)} is ready on ${member.host}.`);
  }

  async #untilReady(member: Member): Promise<void> {
    const deadline = performance.now() + READY_TIMEOUT_MS;
    for (let round = 1; ; round++) {
      let trouble = "It has not joined.";
      try {
        const machines = await (await this.#connect()).machines();
        const machine = machines.find(({ id }) => id === member.id);
        // A machine has no clock offset until this coordinator has heard from it.
        if (!member.id || (machine?.state === "ready" && machine.clockOffsetMs !== null)) return;
      } catch (error) {
        if (!(error instanceof HeadraceError)) throw error;
        trouble = error.message;
      }
      if (performance.now() > deadline || (round % 10 === 0 && !(await member.condition()).running)) {
        const lines = await member.lastLines();
        throw new HeadraceError(
          "failed",
          `${member.title} is not ready on ${member.host}. ${trouble}\n${lines}`,
        );
      }
      await sleep(200);
    }
  }

  /** The admin's token is only ever in this process's memory, and on the coordinator's host. */
  async #connect(): Promise<Client> {
    if (this.#client) return this.#client;
    const token = await this.coordinator.adminToken();
    if (!token) throw new HeadraceError("unreachable", `No coordinator has run on ${this.coordinator.host}.`);
    this.#client = new Client({ address: this.#file.coordinator.address, token });
    return this.#client;
  }

  async #liveDataflows(): Promise<string[]> {
    const all = await (await this.#connect()).list();
    return all.filter(({ state }) => !hasEnded(state)).map(({ id }) => id);
  }

  /** Waits until no node is on its way anywhere, and all that can leave `draining` has left. */
  async #settle(dataflows: string[], draining?: string): Promise<void> {
    const client = await this.#connect();
    const changes = new Changes(client);
    await untilNothingAwaited(async () => {
      const residents = draining ? await changes.residents(draining) : [];
      const awaited = residents
        .filter(({ stays }) => !stays)
        .map(({ node }) => `${node}: it has yet to move`);
      for (const id of dataflows) {
        const { name, error, nodes } = await client.status(id);
        if (error)
          throw new HeadraceError("failed", `The upgrade stops, since "${name}" has failed: ${error}`);
        for (const node of nodes) {
          if (["pending", "building", "starting"].includes(node.state))
            awaited.push(`${node.id} of "${name}": it is ${node.state}`);
        }
      }
      return awaited;
    });
  }
}

async function refuseIfAnyStays(changes: Changes, machine: string): Promise<void> {
  const lines = (await changes.residents(machine))
    .filter(({ stays }) => stays)
    .map(({ node, dataflow, stays }) =>
      inline(`"${node}" of "${dataflow}" cannot leave "${machine}": ${stays}.`),
    );
  if (lines.length === 0) return;
  const advice =
    "With --force, such a node restarts with its daemon if it has a restart_policy, and fails its dataflow if not.";
  throw new HeadraceError("conflict", [...lines, advice].join("\n"));
}

function undoDrain(changes: Changes, machine: string) {
  return async (error: unknown): Promise<never> => {
    await changes.setDraining(machine, false);
    throw error;
  };
}

/** Runs the step on a few hosts at a time. It runs on all of them, and the failures are reported together. */
async function onEach<T>(members: Member[], step: (member: Member) => Promise<T>): Promise<T[]> {
  const results: T[] = [];
  const failures = new Set<string>();
  const queue = members.entries();
  const work = async () => {
    for (const [index, member] of queue) {
      try {
        results[index] = await step(member);
      } catch (error) {
        if (!(error instanceof HeadraceError)) throw error;
        failures.add(error.message);
      }
    }
  };
  await Promise.all(Array.from({ length: HOSTS_AT_ONCE }, work));
  if (failures.size > 0) throw new HeadraceError("failed", [...failures].join("\n"));
  return results;
}
