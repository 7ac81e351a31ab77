"""A bridge's `qos` as rclpy's, and what is said when a peer's does not match."""

from __future__ import annotations

from typing import Any

from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, HistoryPolicy, LivelinessPolicy, QoSProfile, ReliabilityPolicy

_KEYS = {
    "RELIABILITY": '"reliable"',
    "DURABILITY": '"durability"',
    "LIVELINESS": '"liveliness" and "lease_duration"',
}


def profile_of(qos: dict[str, Any]) -> Any:
    return QoSProfile(
        reliability=ReliabilityPolicy.RELIABLE if qos["reliable"] else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy[qos["durability"].upper()],
        history=HistoryPolicy.KEEP_ALL if qos["keepAll"] else HistoryPolicy.KEEP_LAST,
        depth=qos["keepLast"],
        # ROS 2 has dropped "manual_by_participant", and this is the stricter of the two.
        liveliness=LivelinessPolicy["AUTOMATIC" if qos["liveliness"] == "automatic" else "MANUAL_BY_TOPIC"],
        liveliness_lease_duration=Duration(nanoseconds=round(qos.get("leaseMs", 0) * 1e6)),
    )


def mismatch(peer: str, event: Any) -> str:
    policy = event.last_policy_kind.name.removeprefix("RMW_QOS_POLICY_").removesuffix("_LEASE_DURATION")
    advice = f'Change {_KEYS[policy]} under "qos" to match' if policy in _KEYS else "Change it in the peer"
    return f"a {peer} has an incompatible QoS policy, {policy.lower()}, so no messages pass. {advice}."
