"""An operator that records its events."""

from dora import DoraStatus
from record import record


class Operator:
    def on_event(self, dora_event, send_output):
        record("operator", dora_event)
        record("operator", len(self.dataflow_descriptor["nodes"]))
        return DoraStatus.CONTINUE
