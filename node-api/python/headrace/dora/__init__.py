"""dora's Python API, on a Headrace node."""

from enum import Enum

from ._commands import build, run
from ._node import Node
from ._sample import SampleBuffer, SampleHandler

__all__ = ["DoraStatus", "Node", "SampleBuffer", "SampleHandler", "__version__", "build", "run"]

#: The release of dora whose API this is.
__version__ = "1.1.0"


class DoraStatus(Enum):
    """What an operator's `on_event` returns."""

    CONTINUE = 0
    STOP = 1
    STOP_ALL = 2
