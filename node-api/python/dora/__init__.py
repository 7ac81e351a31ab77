"""What `import dora` finds under a Headrace daemon, which puts this folder first on the path."""

from headrace.dora import DoraStatus, Node, SampleBuffer, SampleHandler, __version__, build, run

__all__ = ["DoraStatus", "Node", "SampleBuffer", "SampleHandler", "__version__", "build", "run"]
