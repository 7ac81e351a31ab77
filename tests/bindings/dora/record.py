"""Writes what a node sees to a file of its own, without what differs from run to run."""

from datetime import datetime, timezone


def record(name, seen):
    if isinstance(seen, dict) and "kind" in seen:
        seen = dict(seen)
        if "value" in seen:
            seen["value"] = (type(seen["value"]).__name__, str(seen["value"].type), seen["value"].to_pylist())
            metadata = dict(seen["metadata"])
            assert abs((datetime.now(timezone.utc) - metadata.pop("timestamp")).total_seconds()) < 60
            seen["metadata"] = sorted(metadata.items())
        if "error" in seen:
            seen["error"] = seen["error"].splitlines()[0]
        seen = sorted(seen.items())
    with open(f"{name}.seen", "a") as file:
        print(repr(seen), file=file)
