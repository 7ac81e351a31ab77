"""The validated graph, in the shape of a dora file."""

from __future__ import annotations

from typing import Any


def descriptor_of(graph: dict[str, Any]) -> dict[str, Any]:
    return {"nodes": [_node(node) for node in graph["nodes"]]}


def config_of(graph: dict[str, Any], title: str) -> dict[str, Any]:
    """The ports of a node, or of the operator `node/operator`."""
    node_id, _, operator = title.partition("/")
    nodes = {node["id"]: node for node in graph["nodes"]}
    if title in nodes:
        return _ports(nodes[title], "")
    return _ports(nodes[node_id], f"{operator}/")


def _node(node: dict[str, Any]) -> dict[str, Any]:
    described = {"id": node["id"], "env": node["env"] or None, **_ports(node, "")}
    program = node["program"]
    if program["kind"] != "host":
        described["path"] = program.get("path", program["kind"])
    return described


def _ports(node: dict[str, Any], prefix: str) -> dict[str, Any]:
    inputs = [each for each in node["inputs"] if each["id"].startswith(prefix) and "query" not in each]
    return {
        "inputs": {each["id"].removeprefix(prefix): _input(each) for each in inputs},
        "outputs": [output.removeprefix(prefix) for output in node["outputs"] if output.startswith(prefix)],
    }


def _input(described: dict[str, Any]) -> object:
    source = described["source"]
    if source["kind"] == "timer":
        period = source["periodMs"]
        if period % 1:
            return f"dora/timer/hz/{1000 / period:g}"
        return f"dora/timer/millis/{period}" if period % 1000 else f"dora/timer/secs/{period // 1000}"
    name = f"{source['node']}/{source['output']}"
    if described["policy"] == "drop_oldest":
        return {"source": name, "queue_size": described["queueSize"]}
    return name
