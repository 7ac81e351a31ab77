"""Actions, in either role. Metadata ties each feedback, result and cancellation to its goal, by `goal_id`."""

from __future__ import annotations

import threading
import time
import uuid
from typing import Any

from rclpy import action
from rclpy.callback_groups import ReentrantCallbackGroup

from .._events import Input
from ._from_arrow import from_arrow, one_from_arrow
from ._link import MAX_CALLS, Link, Side
from ._model import Fault, load
from ._qos import profile_of
from ._to_arrow import to_arrow
from ._waiting import absent, result_of

#: By their numbers in action_msgs/GoalStatus.
_STATUSES = {4: "succeeded", 5: "canceled", 6: "aborted"}
_POLL_SECONDS = 0.1


class ActionClient(Side):
    def __init__(self, link: Link) -> None:
        super().__init__(link)
        settings = link.settings["action"]
        self._title = f"the action server {settings['name']}"
        self._type = load(settings["type"], "action")
        self._outputs: list[str] = settings["outputs"]
        self._client = action.ActionClient(
            link.ros, self._type, settings["name"], feedback_sub_qos_profile=profile_of(settings["qos"])
        )
        #: Those that were accepted, and have no result yet.
        self._goals: dict[str, Any] = {}
        self.inputs = {"goal": self._begin, "cancel": self._cancel}

    def finish(self) -> None:
        while self._goals and not self.link.node.stopping and self._client.server_is_ready():
            time.sleep(_POLL_SECONDS)
        # A robot must not go on with a goal that nobody watches.
        for id, goal in self._goals.copy().items():
            with self.link.reporting(f'the goal "{id}"'):
                result_of(goal.cancel_goal_async(), 1, self._title)

    def _begin(self, event: Input) -> None:
        given = event.metadata.get("goal_id")
        id = str(uuid.uuid4() if given in (None, "") else given)
        metadata = {**event.metadata, "goal_id": id}
        if id in self._goals:
            raise Fault(f'a goal with the "goal_id" "{id}" is under way already.')
        try:
            goal = self._offer(one_from_arrow(event.payload, self._type.Goal), metadata)
        except Fault:
            self._send("result", self._type.Result(), {**metadata, "goal_status": "failed"})
            raise
        if not goal.accepted:
            self._send("result", self._type.Result(), {**metadata, "goal_status": "rejected"})
            return

        def conclude(future: Any) -> None:
            status = _STATUSES.get(future.result().status, "failed")
            self._send("result", future.result().result, {**metadata, "goal_status": status})
            del self._goals[id]

        self._goals[id] = goal
        goal.get_result_async().add_done_callback(conclude)

    def _offer(self, goal: Any, metadata: dict[str, Any]) -> Any:
        seconds = self.link.timeout
        if not self._client.wait_for_server(seconds):
            raise absent(self._title, seconds)
        future = self._client.send_goal_async(
            goal, lambda news: self._send("feedback", news.feedback, metadata)
        )
        try:
            return result_of(future, seconds, self._title)
        except Fault:
            # The server may yet accept a goal that has been reported as failed.
            future.add_done_callback(
                lambda late: late.result().accepted and late.result().cancel_goal_async()
            )
            raise

    def _cancel(self, event: Input) -> None:
        """One goal, or all if none is named. One that has just ended is no mistake."""
        wanted = event.metadata.get("goal_id")
        for id, goal in self._goals.copy().items():
            if wanted is not None and str(wanted) != id:
                continue
            answer = result_of(goal.cancel_goal_async(), self.link.timeout, self._title)
            if answer.return_code == answer.ERROR_REJECTED:
                raise Fault(f'{self._title} refuses to cancel the goal "{id}".')

    def _send(self, output: str, message: Any, metadata: dict[str, Any]) -> None:
        if output in self._outputs:
            self.link.node.send(output, to_arrow(message), metadata)


class _Goal:
    def __init__(self, handle: Any, result: Any) -> None:
        self.handle = handle
        self.result = result
        self.status = "aborted"
        self.over = threading.Event()


class ActionServer(Side):
    #: One for each goal, and others to take cancellations meanwhile.
    threads = MAX_CALLS + 2

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        settings = link.settings["action"]
        self._type = load(settings["type"], "action")
        self._goals: dict[str, _Goal] = {}
        self._room = threading.Semaphore(MAX_CALLS)
        self._closed = False
        cancels = action.CancelResponse["ACCEPT" if "cancel" in settings["outputs"] else "REJECT"]
        action.ActionServer(
            link.ros,
            self._type,
            settings["name"],
            self._execute,
            callback_group=ReentrantCallbackGroup(),
            goal_callback=self._consider,
            cancel_callback=lambda _: cancels,
            feedback_pub_qos_profile=profile_of(settings["qos"]),
        )
        self.inputs = {"feedback": self._feed_back, "result": self._conclude}

    def finish(self) -> None:
        self._closed = True
        for goal in self._goals.copy().values():
            goal.over.set()
        for _ in range(MAX_CALLS):
            self._room.acquire()
        # The last results are sent only once their callbacks have returned.
        time.sleep(2 * _POLL_SECONDS)

    def _consider(self, _: Any) -> Any:
        if not self._closed and self._room.acquire(blocking=False):
            return action.GoalResponse.ACCEPT
        self.link.report("a goal is rejected", f"the bridge is ending, or has {MAX_CALLS} under way.")
        return action.GoalResponse.REJECT

    def _execute(self, handle: Any) -> Any:
        id = str(uuid.UUID(bytes=bytes(handle.goal_id.uuid)))
        goal = self._goals[id] = _Goal(handle, self._type.Result())
        try:
            self.link.node.send("goal", to_arrow(handle.request), {"goal_id": id})
            told = False
            while not (goal.over.wait(_POLL_SECONDS / 5) or self._closed):
                if handle.is_cancel_requested and not told:
                    self.link.node.send("cancel", None, {"goal_id": id})
                    told = True
            # ROS lets a goal be canceled only at its client's request.
            canceled = goal.status == "canceled" and handle.is_cancel_requested
            (
                handle.canceled
                if canceled
                else handle.succeed
                if goal.status == "succeeded"
                else handle.abort
            )()
            return goal.result
        finally:
            del self._goals[id]
            self._room.release()

    def _goal_of(self, event: Input) -> _Goal:
        goal = self._goals.get(str(event.metadata.get("goal_id")))
        if goal is None or goal.over.is_set():
            raise Fault(
                'it is for no goal that is under way. Send it with the goal\'s "goal_id" in its metadata.'
            )
        return goal

    def _feed_back(self, event: Input) -> None:
        goal = self._goal_of(event)
        for feedback in from_arrow(event.payload, self._type.Feedback):
            goal.handle.publish_feedback(feedback)

    def _conclude(self, event: Input) -> None:
        """A result that is faulty aborts its goal."""
        goal = self._goal_of(event)
        status = event.metadata.get("goal_status", "succeeded")
        try:
            if status not in _STATUSES.values():
                raise Fault(f'its "goal_status" is "{status}". Use one of {", ".join(_STATUSES.values())}.')
            goal.result, goal.status = one_from_arrow(event.payload, self._type.Result), status
        finally:
            goal.over.set()
