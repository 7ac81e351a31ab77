"""Services, in either role. The dataflow's end is a query, or else an input and an output, as in dora."""

from __future__ import annotations

import queue
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup

from .._encode import OneObject
from .._errors import HeadraceError
from .._events import Input, Query
from .._payload import Payload
from ._from_arrow import from_arrow, one_from_arrow
from ._link import MAX_CALLS, Link, Side
from ._model import Fault, load
from ._qos import profile_of
from ._to_arrow import to_arrow
from ._waiting import absent, result_of


class ServiceClient(Side):
    def __init__(self, link: Link) -> None:
        super().__init__(link)
        service = link.settings["service"]
        self._title = f"the service {service['name']}"
        self._type = load(service["type"], "srv")
        self._client = link.ros.create_client(
            self._type, service["name"], qos_profile=profile_of(service["qos"])
        )
        self._output = service.get("output")
        self._calls = ThreadPoolExecutor(MAX_CALLS)
        self._room = threading.Semaphore(MAX_CALLS)
        self.on_query = self._begin
        if "input" in service:
            self.inputs[service["input"]] = self._call_in_turn

    def finish(self) -> None:
        self._calls.shutdown()

    def _call_in_turn(self, event: Input) -> None:
        for request in from_arrow(event.payload, self._type.Request):
            response = self._call(request)
            if self._output:
                self.link.node.send(self._output, response, event.metadata)

    def _begin(self, query: Query) -> None:
        self._room.acquire()
        self._calls.submit(self._answer, query)

    def _answer(self, query: Query) -> None:
        try:
            query.reply(self._call(one_from_arrow(query.payload, self._type.Request)))
        except Exception as error:
            query.fail(str(error))
        finally:
            self._room.release()

    def _call(self, request: Any) -> OneObject:
        seconds = self.link.timeout
        if not self._client.wait_for_service(seconds):
            raise absent(self._title, seconds)
        future = self._client.call_async(request)
        try:
            return to_arrow(result_of(future, seconds, self._title))
        finally:
            self._client.remove_pending_request(future)


class Unanswered(Exception):
    """A ROS service has no way to fail. This leaves its callback, so that no made-up response is sent."""


class ServiceServer(Side):
    threads = MAX_CALLS

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._service = service = link.settings["service"]
        self._type = load(service["type"], "srv")
        #: By the id of each request that has been sent on.
        self._waiting: dict[str, queue.SimpleQueue[Payload]] = {}
        link.ros.create_service(
            self._type,
            service["name"],
            self._serve,
            qos_profile=profile_of(service["qos"]),
            callback_group=ReentrantCallbackGroup(),
        )
        if "input" in service:
            self.inputs[service["input"]] = self._respond
        else:
            self.endless = True

    def _serve(self, request: Any, _: Any) -> Any:
        with self.link.reporting(f"{self._service['name']}: a request gets no response"):
            return one_from_arrow(self._ask(to_arrow(request)), self._type.Response)
        raise Unanswered

    def _ask(self, request: OneObject) -> Payload:
        node, seconds = self.link.node, self.link.timeout
        if "query" in self._service:
            try:
                return node.query(self._service["query"], request, timeout=seconds)
            except HeadraceError as error:
                raise Fault(str(error)) from None
        id, answer = str(uuid.uuid4()), queue.SimpleQueue[Payload]()
        self._waiting[id] = answer
        node.send(self._service["output"], request, {"request_id": id})
        try:
            return answer.get(timeout=seconds)
        except queue.Empty:
            raise Fault(f'none came on "{self._service["input"]}" within {seconds:g}s.') from None
        finally:
            self._waiting.pop(id, None)

    def _respond(self, event: Input) -> None:
        answer = self._waiting.pop(str(event.metadata.get("request_id")), None)
        if answer is None:
            raise Fault('no request waits for it. Send it with the request\'s "request_id" in its metadata.')
        answer.put(event.payload)
