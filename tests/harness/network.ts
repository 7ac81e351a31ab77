/** Test hosts in network namespaces, on a bridge in a namespace of its own. The machine's network is not touched. */
import { execFileSync, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { defer } from "./cleanup.ts";
import { needs } from "./needs.ts";

export interface Host {
  address: string;
  /** Runs a command on this host. */
  prefix: string[];
  /** Drops every packet from the other host, until the returned function is called. */
  ignore(other: Host): () => void;
  /** Accepts no connection from other hosts. */
  refuseInbound(): void;
  /** Its own connections seem to come from another address, as they do from behind a NAT. */
  translate(): void;
}

export function needsNamespaces(): boolean {
  const works = spawnSync("unshare", ["--net", "sh", "-c", "ip link && nft list ruleset"]).status === 0;
  needs(works, "Run them as root on Linux, with the iproute2 and nftables packages.");
  return works;
}

export function network<Name extends string>(...names: Name[]): Record<Name, Host> {
  const id = `hr-${randomBytes(3).toString("hex")}`;
  const ip = (command: string) => execFileSync("ip", command.split(" "));
  const addNamespace = (name: string) => {
    ip(`netns add ${name}`);
    defer(() => void ip(`netns delete ${name}`));
    ip(`-n ${name} link set lo up`);
  };
  addNamespace(id);
  ip(`-n ${id} link add name switch up type bridge`);

  const hosts = names.map((name, index) => {
    const namespace = `${id}-${index}`;
    const address = `10.77.0.${index + 1}`;
    addNamespace(namespace);
    ip(`-n ${id} link add port${index} up master switch type veth peer name eth0 netns ${namespace}`);
    ip(`-n ${namespace} address add ${address}/24 dev eth0`);
    ip(`-n ${namespace} link set eth0 up`);
    const nft = (input: string) =>
      execFileSync("ip", ["netns", "exec", namespace, "nft", "-f", "-"], { input });
    const ignore = (other: Host) => {
      const table = `cut_${randomBytes(3).toString("hex")}`;
      nft(
        `table ip ${table} {\n chain in {\n type filter hook input priority 0\n ip saddr ${other.address} drop\n }\n}\n`,
      );
      return () => void nft(`delete table ip ${table}\n`);
    };
    const chain = (name: string, hook: string, rule: string) =>
      void nft(`table ip ${name} {\n chain only {\n type ${hook}\n ${rule}\n }\n}\n`);
    const refuseInbound = () =>
      chain("closed", "filter hook input priority 0", 'iifname "eth0" tcp flags & (syn|ack) == syn drop');
    const translate = () => {
      ip(`-n ${namespace} address add 10.77.0.${index + 101}/24 dev eth0`);
      chain("hidden", "nat hook postrouting priority 100", `oifname "eth0" snat to 10.77.0.${index + 101}`);
    };
    return [name, { address, prefix: ["ip", "netns", "exec", namespace], ignore, refuseInbound, translate }];
  });
  return Object.fromEntries(hosts);
}
