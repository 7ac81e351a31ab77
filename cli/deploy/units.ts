/** The systemd units, of which `deploy/systemd` has copies. They hold none of a user's text: a script does. */

export type Role = "coordinator" | "daemon";

export function unitText(role: Role): string {
  // Units stop in reverse order, so a daemon hands over its nodes while a coordinator beside it still runs.
  const after = role === "daemon" ? " headrace-coordinator@%i.service" : "";
  const cgroups =
    role === "daemon"
      ? "# The daemon gives each replica that reserves resources a cgroup of its own.\nDelegate=cpu memory\n"
      : "";
  return `# Installed by "headrace cluster up". The instance is the cluster's name.
[Unit]
Description=Headrace ${role} of cluster %i
Wants=network-online.target
After=network-online.target${after}
StartLimitIntervalSec=0

[Service]
ExecStart=/bin/sh %h/.headrace/clusters/%i/${role}.sh
Restart=always
RestartSec=2
# Only the ${role} gets SIGTERM: it ends its own processes in order.
KillMode=mixed
TimeoutStopSec=60
# One child that runs out of memory is no reason to end the others.
OOMPolicy=continue
${cgroups}LimitNOFILE=65536

[Install]
WantedBy=default.target
`;
}
