"""The nodes of dora-api.test.ts. The first argument chooses one."""

import contextlib
import json
import logging
import sys
import uuid

import dora
import headrace
import numpy as np


def say(value):
    print(json.dumps(value))


@contextlib.contextmanager
def refused(error, text):
    try:
        yield
    except error:
        say(text)


def client():
    node = dora.Node()
    logging.getLogger("camera").warning("before any setup")
    logging.debug("step %d", 1)

    with node.send_output_raw("out", 4, {"tag": "x"}) as buffer:
        memoryview(buffer)[3] = 7
    with contextlib.suppress(KeyError), node.send_output_raw("out", 5):
        raise KeyError("a block that raises sends nothing")
    sample = node.send_output_raw("out", 100_000)
    pixels = np.asarray(sample.as_buffer(), dtype=np.uint8)
    pixels[:] = 9
    with refused(RuntimeError, "open view"):
        sample.send()
    del pixels
    sample.send()
    with refused(RuntimeError, "sent twice"):
        sample.send()
    with refused(headrace.HeadraceError, "undeclared"):
        node.send_output_raw("other", 1)

    request_id = node.send_service_request("out", b"\x01")
    assert uuid.UUID(request_id).version == 7
    say({"answered": node.next()["metadata"]["request_id"] == request_id})


def server():
    node = dora.Node()
    logging.basicConfig(format="at %(levelname)s: %(message)s")
    logging.debug("this is below the default level")
    for event in node:
        if event["type"] != "INPUT":
            continue
        say([len(event["value"]), event["value"][-1].as_py(), event["metadata"].get("tag")])
        if "request_id" in event["metadata"]:
            node.send_service_response("out", event["value"], event["metadata"])
    try:
        say(1 / 0)
    except ZeroDivisionError:
        logging.exception("failed")


def watch():
    node = dora.Node()
    say([node.is_restart(), node.restart_count()])
    for event in node:
        assert node.is_restart()
        say([event["type"], event["id"], event.get("value")])


def native():
    node = headrace.Node()
    for event in node:
        if event.type == "param":
            say(node.params)
            assert node.params[event.id] == event.value == node.refresh_params()[event.id]


globals()[sys.argv[1]]()
