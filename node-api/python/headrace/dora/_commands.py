"""dora's `build` and `run`, which call the `headrace` command."""

from __future__ import annotations

import math
import os
import shutil
import subprocess
from pathlib import Path

import headrace


def build(
    dataflow_path: str | os.PathLike[str],
    uv: bool | None = None,
    coordinator_addr: str | None = None,
    coordinator_port: int | None = None,
    force_local: bool = False,
) -> None:
    """Runs the file's builds on this computer. The other arguments change nothing: each start builds too."""
    _call("build", os.fspath(dataflow_path))


def run(
    dataflow_path: str | os.PathLike[str], uv: bool | None = None, stop_after: float | None = None
) -> None:
    """Runs the file until it ends, or for `stop_after` seconds. It raises if the dataflow fails."""
    limit = [] if stop_after is None else [f"--stop-after={math.ceil(stop_after * 1000)}ms"]
    _call("run", os.fspath(dataflow_path), *limit)


def _call(*arguments: str) -> None:
    code = subprocess.run([*_command(), *arguments]).returncode
    if code != 0:
        raise headrace.HeadraceError("failed", f'"headrace {" ".join(arguments)}" exited with code {code}.')


def _command() -> list[str]:
    """The command on PATH, or else the one in the npm package that holds this file."""
    if found := shutil.which("headrace"):
        return [found]
    script = (Path(__file__).parent / "../../../../dist/cli.js").resolve()
    if script.is_file() and (node := shutil.which("node")):
        return [node, str(script)]
    raise headrace.HeadraceError("not-found", 'This needs the command "headrace". Put it on PATH.')
