/** A coordinator or a daemon on another host: its files there, and the scripts that install, start and remove it. */
import { parseAddress } from "../../mesh/system/address.ts";
import type { ClusterFile } from "./file.ts";
import type { Release } from "./release.ts";
import { quote, runOn } from "./ssh.ts";
import { type Role, unitText } from "./units.ts";

/** What every script begins with. `root`, `role`, `unit` and `systemd` are set before it. */
const PRELUDE = `
umask 077
fail() { echo "$1" >&2; exit 1; }
if [ "$(id -u)" = 0 ]; then scope=--system units=/etc/systemd/system
else scope=--user units="\${XDG_CONFIG_HOME:-$HOME/.config}/systemd/user"; fi
has_unit() { [ -f "$root/$role.unit" ]; }
running() {
  if has_unit; then systemctl $scope is-active --quiet "$unit"; return; fi
  [ -f "$root/$role.pid" ] || return 1
  command -v ps >/dev/null || fail "ps is missing. Install it."
  # The pid may have gone to another program since.
  case "$(ps -ww -o args= -p "$(cat "$root/$role.pid")")" in
    *"$root/$role.sh"* | *"--data-dir=$root/$role"*) ;;
    *) return 1 ;;
  esac
}
stop() {
  if has_unit; then
    systemctl $scope disable --quiet --now "$unit"
    rm -f "$units/$unit" "$root/$role.unit"
    systemctl $scope daemon-reload
  fi
  for signal in TERM KILL; do
    if running; then kill -s $signal "$(cat "$root/$role.pid")" || :; fi
    deadline=$(($(date +%s) + 60))
    while running && [ "$(date +%s)" -lt $deadline ]; do sleep 0.1; done
  done
  if running; then fail "the $role does not end."; fi
  rm -f "$root/$role.pid"
}`;

export interface Condition {
  running: boolean;
  /** The id of the release that it was last started from. */
  release: string | null;
  /** Whether its settings match the cluster file. */
  current: boolean;
}

export class Member {
  readonly role: Role;
  readonly host: string;
  /** A daemon's machine id. */
  readonly id: string | undefined;
  readonly title: string;
  /** Below the home folder of the user who logs in. */
  readonly folder: string;
  readonly #cluster: ClusterFile;
  readonly #launcher: string;

  constructor(cluster: ClusterFile, machine?: ClusterFile["machines"][number]) {
    const { ssh, env } = machine ?? cluster.coordinator;
    this.#cluster = cluster;
    this.role = machine ? "daemon" : "coordinator";
    this.host = ssh;
    this.id = machine?.id;
    this.title = machine ? `Machine "${machine.id}"` : "The coordinator";
    this.folder = `.headrace/clusters/${cluster.name}`;
    this.#launcher = [
      "set -eu",
      'cd "$(dirname "$0")"',
      `. ./${this.role}.env`,
      'export HEADRACE_HOME="$PWD/home"',
      // As arguments, a user's names cannot change the variables that this script goes on to use.
      `set -- ${this.role} "--data-dir=$(dirname "$0")/${this.role}" ${flagsOf(cluster, machine).join(" ")}`,
      `set -- "$(command -v node)" "releases/$(cat ${this.role}.release)/node_modules/headrace/dist/cli.js" "$@"`,
      ...Object.entries(env).map(([name, value]) => `export ${name}=${quote(value)}`),
      'exec "$@"',
    ].join("\n");
  }

  async condition(): Promise<Condition> {
    const report = await this.#run(`
      if running; then echo yes; else echo no; fi
      if [ "$(cat "$root/$role.sh" 2>/dev/null)" = ${quote(this.#launcher)} ]; then echo yes; else echo no; fi
      cat "$root/$role.release" 2>/dev/null || :`);
    const [running, current, release = null] = report.split("\n");
    return { running: running === "yes", current: current === "yes", release };
  }

  /** Puts the release beside any that runs, and disturbs nothing. */
  async install({ id, tarball }: Release): Promise<void> {
    await this.#run(`
      release="$root/releases/${id}"
      if [ -d "$release" ]; then exit; fi
      command -v npm >/dev/null || fail "npm is not on the PATH of ssh commands. Install Node.js 20.19 or later."
      rm -rf "$release.new"; mkdir -p "$release.new"; cd "$release.new"
      printf %s ${tarball.toString("base64")} | base64 -d >headrace.tgz
      echo {} >package.json
      npm install --engine-strict --no-audit --no-fund --no-update-notifier --loglevel=error --cache=.cache ./headrace.tgz >&2
      node node_modules/headrace/dist/cli.js --version >/dev/null
      rm -rf .cache; cd ..; mv "$release.new" "$release"`);
  }

  /** Starts the member, after stopping it if it runs, and removes the releases that nothing uses any more. */
  async start(release: Release, joinToken?: string): Promise<void> {
    const token = joinToken ? `export HEADRACE_TOKEN=${quote(joinToken)}` : "unset HEADRACE_TOKEN";
    await this.#run(`
      if $systemd && [ -d /run/systemd/system ]; then
        [ $scope = --system ] || [ -e "/var/lib/systemd/linger/$(id -un)" ] || loginctl enable-linger ||
          fail "services would end at logout. Run: sudo loginctl enable-linger $(id -un)"
      else systemd=false; fi
      stop
      cd "$root"
      printf '%s\\n' ${quote(this.#launcher)} >"$role.sh"
      printf '%s\\n' "$PATH" >path
      printf '%s\\n' 'export PATH="$(cat path)"' ${quote(token)} >"$role.env"
      echo ${release.id} >"$role.release"
      for old in releases/*; do grep -qx "\${old#releases/}" ./*.release || rm -rf "$old"; done
      if $systemd; then
        (umask 022; mkdir -p "$units"; printf %s ${quote(unitText(this.role))} >"$units/$unit")
        : >"$role.unit"
        systemctl $scope daemon-reload
        systemctl $scope enable --quiet --now "$unit"
      else
        nohup sh "$root/$role.sh" >>"$role.log" 2>&1 &
        echo $! >"$role.pid"
      fi`);
  }

  async lastLines(): Promise<string> {
    return this.#run(`
      if has_unit; then journalctl $scope --no-pager -o cat -n 15 -u "$unit"; else tail -n 15 "$root/$role.log"; fi`);
  }

  /** Empty until the coordinator has made it. */
  adminToken(): Promise<string> {
    return this.#run('cat "$root/coordinator/token" 2>/dev/null || :');
  }

  /** Removes the member. The last one to leave a host also removes the folder. */
  async remove(): Promise<void> {
    await this.#run(`
      stop
      rm -rf "$root/$role" "$root/$role".*
      if [ ! -f "$root/coordinator.sh" ] && [ ! -f "$root/daemon.sh" ]; then rm -rf "$root"; fi
      rmdir "$HOME/.headrace/clusters" "$HOME/.headrace" 2>/dev/null || :`);
  }

  #run(script: string): Promise<string> {
    const { name, systemd, ssh_config } = this.#cluster;
    const unit = quote(`headrace-${this.role}@${name}.service`);
    const variables = `root="$HOME"/${quote(this.folder)} role=${this.role} unit=${unit} systemd=${systemd}`;
    return runOn(this.host, ssh_config, `${variables}${PRELUDE}\n${script}`);
  }
}

function flagsOf({ coordinator }: ClusterFile, machine?: ClusterFile["machines"][number]): string[] {
  const { address, hub_port, leaf_port } = coordinator;
  const { host, port } = parseAddress(address);
  const flags = machine
    ? [
        ["coordinator", address],
        ["machine", machine.id],
        ...(["advertise", "cpus", "memory", "gpus"] as const).map((key) => [key, machine[key]]),
        ...Object.entries(machine.labels).map((pair) => ["label", pair.join("=")]),
      ]
    : [
        ["listen", `${host.includes(":") ? "[::]" : "0.0.0.0"}:${port}`],
        ["hub-port", hub_port],
        ["leaf-port", leaf_port],
      ];
  return flags.filter(([, value]) => value !== undefined).map(([name, value]) => quote(`--${name}=${value}`));
}
