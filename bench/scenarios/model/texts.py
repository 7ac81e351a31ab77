"""The texts that every system is given."""

import json
import os
from pathlib import Path


def texts() -> list[str]:
    listed: list[str] = json.loads(Path(os.environ["BENCH_TEXTS"]).read_text())
    return listed
