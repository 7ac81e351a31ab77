"""`bridge JSON` runs a bridge node, and `describe TYPE...` prints types for `headrace ros2-types`.

It is run as a file, since importing its package needs pyarrow, whose absence it has to explain.
"""

from __future__ import annotations

import importlib
import json
import sys

_ADVICE = {
    "rclpy": "Source ROS 2's setup.bash before starting Headrace, and use the Python that ROS was built for",
    "pyarrow": 'Install it for this Python, as with "build: pip install pyarrow"',
}


def main(task: str, arguments: list[str]) -> None:
    # This folder's private modules must not stand in for Python's own.
    del sys.path[0]
    for module, advice in _ADVICE.items():
        try:
            importlib.import_module(module)
        except ImportError as error:
            sys.exit(
                f"The ROS 2 bridge needs {module}, which {sys.executable} cannot import ({error}). {advice}."
            )

    from headrace.ros2._bridge import run
    from headrace.ros2._model import Fault, describe

    try:
        if task == "describe":
            print(json.dumps(describe(arguments)))
        else:
            run(json.loads(arguments[0]))
    except Fault as fault:
        sys.exit(str(fault))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
