/** A coordinator and three machines, each on a host of its own, and the ways to hurt them. */
import { setTimeout as sleep } from "node:timers/promises";
import { type Cluster, type LiveProcess, startCluster } from "../harness/index.ts";
import { type Host, network } from "../harness/network.ts";
import { Descendants, type Member, signal } from "./descendants.ts";
import type { Fault, Kind } from "./schedule.ts";

const MACHINES = ["a", "b", "c"];
const HUB = "hub";
const RETRY_MS = 100;

type Undo = () => unknown;
/** Returns nothing if there is no victim just now. */
type Blow = (pick: number) => Undo | undefined;

const choose = <T>(items: T[], pick: number): T[] =>
  items.filter((_, index) => index === pick % items.length);

export class TestCluster {
  readonly cluster: Cluster;
  readonly descendants = new Descendants();
  readonly #hosts: Record<string, Host>;
  /** Hosts whose daemon or coordinator is dead, or still starting. */
  readonly #down = new Set<string>();

  private constructor(cluster: Cluster, hosts: Record<string, Host>) {
    this.cluster = cluster;
    this.#hosts = hosts;
  }

  static async start(): Promise<TestCluster> {
    const hosts = network(HUB, ...MACHINES);
    const cluster = await startCluster({
      coordinator: { host: hosts[HUB].address, prefix: hosts[HUB].prefix },
      machines: Object.fromEntries(MACHINES.map((machine) => [machine, { prefix: hosts[machine].prefix }])),
    });
    return new TestCluster(cluster, hosts);
  }

  /** Resolves once it has been undone, to whether it found a victim. */
  async inflict({ kind, atMs, forMs, pick }: Fault): Promise<boolean> {
    await sleep(atMs);
    for (let waitedMs = 0; waitedMs <= forMs; waitedMs += RETRY_MS) {
      const undo = this.#blows[kind](pick);
      if (undo) {
        await sleep(forMs - waitedMs);
        await undo();
        return true;
      }
      await sleep(RETRY_MS);
    }
    return false;
  }

  get nodes(): Member[] {
    return this.#children(MACHINES, "node");
  }

  /** The daemons and the coordinator, by host. */
  get leaders(): Record<string, LiveProcess> {
    return { ...this.cluster.daemons, [HUB]: this.cluster.coordinator };
  }

  async killAll(): Promise<void> {
    await Promise.all(Object.keys(this.leaders).map((host) => this.#killLeader(host).exited));
  }

  readonly #blows: Record<Kind, Blow> = {
    "kill a node": (pick) => kill(choose(this.nodes, pick)),
    "kill a daemon": (pick) => this.#bringDown(MACHINES, pick),
    "kill a machine's NATS": (pick) => kill(choose(this.#children(MACHINES, "nats-server"), pick)),
    "kill the hub's NATS": () => kill(this.#children([HUB], "nats-server")),
    "kill the coordinator": (pick) => this.#bringDown([HUB], pick),
    "pause a node": (pick) => pause(choose(this.nodes, pick)),
    "pause a daemon": (pick) => pause(this.#on(choose(MACHINES, pick)).slice(0, 1)),
    "pause a machine's NATS": (pick) => pause(choose(this.#children(MACHINES, "nats-server"), pick)),
    "pause a whole machine": (pick) => pause(this.#on(choose(MACHINES, pick))),
    "pause the hub's NATS": () => pause(this.#children([HUB], "nats-server")),
    "pause the coordinator": () => pause(this.#on([HUB]).slice(0, 1)),
    "cut a link": (pick) => cut(choose(this.#pairs, pick).flatMap((pair) => [pair, [pair[1], pair[0]]])),
    "cut a link one way": (pick) => cut(choose(this.#pairs, pick)),
    "cut a machine off": (pick) =>
      cut(this.#pairs.filter((pair) => pair.includes(this.#hosts[choose(MACHINES, pick)[0]]))),
  };

  get #pairs(): Host[][] {
    const hosts = Object.values(this.#hosts);
    return hosts.flatMap((one) => hosts.filter((other) => other !== one).map((other) => [one, other]));
  }

  #on(hosts: string[]): Member[] {
    return hosts.flatMap((host) => (this.#down.has(host) ? [] : this.descendants.of(this.leaders[host].pid)));
  }

  #children(hosts: string[], name: string): Member[] {
    return this.#on(hosts).filter((member) => member.name.startsWith(name) && member.parent !== process.pid);
  }

  #killLeader(host: string): LiveProcess {
    const leader = this.leaders[host];
    // Its descendants are noted, to see later that they died with it.
    this.descendants.of(leader.pid);
    leader.kill("SIGKILL");
    return leader;
  }

  #bringDown(hosts: string[], pick: number): Undo | undefined {
    const [host] = choose(
      hosts.filter((one) => !this.#down.has(one)),
      pick,
    );
    if (!host) return undefined;
    this.#down.add(host);
    const { exited } = this.#killLeader(host);
    return async () => {
      await exited;
      if (host === HUB) await this.cluster.restartCoordinator();
      else await this.cluster.addDaemon(host, { prefix: this.#hosts[host].prefix });
      this.#down.delete(host);
    };
  }
}

/** To start these again is Headrace's own job. */
function kill(victims: Member[]): Undo | undefined {
  signal(victims, "SIGKILL");
  return victims.length > 0 ? () => {} : undefined;
}

function pause(victims: Member[]): Undo | undefined {
  signal(victims, "SIGSTOP");
  return victims.length > 0 ? () => signal(victims, "SIGCONT") : undefined;
}

function cut(pairs: Host[][]): Undo {
  const heals = pairs.map(([deaf, other]) => deaf.ignore(other));
  return () => {
    for (const heal of heals) heal();
  };
}
