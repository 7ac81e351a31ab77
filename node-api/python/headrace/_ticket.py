"""How a process finds the daemon that it is to be a node of."""

from __future__ import annotations

import json
import os
from typing import NamedTuple

from ._errors import HeadraceError


class Ticket(NamedTuple):
    socket: str
    secret: str
    #: No daemon started this process, so none will see its exit code.
    dynamic: bool


def find_ticket(node: str | None, dataflow: str | None) -> Ticket:
    socket, secret = os.environ.get("HEADRACE_SOCKET"), os.environ.get("HEADRACE_SECRET")
    if socket and secret:
        return Ticket(socket, secret, dynamic="HEADRACE_REPLICA" not in os.environ)
    node = node or os.environ.get("HEADRACE_NODE")
    if node:
        return _ask_for_ticket(node, dataflow)
    raise HeadraceError(
        "invalid",
        'No daemon started this process. Run its dataflow with "headrace run FILE". To start a node by hand, '
        'give it "path: dynamic" in the file, and name it in Node(id) or HEADRACE_NODE.',
    )


def _ask_for_ticket(node: str, dataflow: str | None) -> Ticket:
    import subprocess

    command = ["headrace", "ticket", node, "--json", *([f"--dataflow={dataflow}"] if dataflow else [])]
    try:
        outcome = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    except FileNotFoundError:
        raise HeadraceError(
            "not-found",
            f'Node "{node}" needs the command "headrace" to find its daemon. Put that on PATH, or set the '
            'variables that "headrace ticket" prints.',
        ) from None
    if outcome.returncode != 0:
        raise HeadraceError("failed", f'Node "{node}" cannot join: {outcome.stderr.strip()}')
    ticket = json.loads(outcome.stdout)
    return Ticket(ticket["socket"], ticket["secret"], dynamic=True)
