"""The unit tests of `headrace.testing`."""

import asyncio
import itertools
import os
import sys
import tempfile
import threading
import unittest
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
from headrace import AsyncNode, HeadraceError, Node, sink, source, vertex
from headrace.testing import Message, run_node

SCRIPT = """
import sys, headrace
class Count:
    n = 7
node = headrace.Node()
node.state["count"] = Count()
sys.exit(node.params["code"])
"""


def echo():
    node = Node()
    for event in node:
        if event.type == "input":
            node.send("out", event.value, event.metadata)


class Operators(unittest.TestCase):
    def test_a_vertex_gets_the_records_of_values_lists_and_tables(self):
        outcome = run_node(vertex(lambda record: record), inputs={"in": [1, [2, 3], pa.table({"n": [4]})]})
        self.assertEqual(outcome.outputs, {"out": [1, 2, 3, {"n": 4}]})

    def test_a_sink_goes_on_from_a_state(self):
        @sink(init=dict, finish=lambda ctx: set(ctx.state.values()))
        def count(word, ctx):
            ctx.state[word] = ctx.state.get(word, 0) + 1

        first = run_node(count, inputs={"in": ["a"]})
        second = run_node(count, inputs={"in": ["a"]}, state=first.state)
        self.assertEqual((first.state, second.state, second.result), ({"a": 1}, {"a": 2}, [2]))
        self.assertEqual(run_node(count).state, {})

    def test_an_endless_source_is_stopped(self):
        endless = source(lambda ctx: itertools.count(ctx.params["start"]))
        self.assertEqual(run_node(endless, params={"start": 5}, stop_after=2).outputs["out"][:2], [5, 6])

    def test_batches_are_full(self):
        sizes = vertex(batch=3, table=True)(lambda table: [table.num_rows] * table.num_rows)
        self.assertEqual(run_node(sizes, inputs={"in": range(5)}).outputs["out"], [3, 3, 3, 2, 2])

    def test_concurrent_calls_overlap_and_keep_their_order(self):
        began = []

        @vertex(concurrency=4)
        async def together(n):
            began.append(n)
            while len(began) < 3:
                await asyncio.sleep(0)
            return n

        self.assertEqual(run_node(together, inputs={"in": [1, 2, 3]}).outputs["out"], [1, 2, 3])

    def test_a_failure_is_the_nodes_own_unless_error_is_an_output(self):
        inverse = vertex(lambda n: 1 / n)
        self.assertRaises(ZeroDivisionError, run_node, inverse, inputs={"in": [0]})
        self.assertRaises(ZeroDivisionError, run_node, source(lambda: (1 / n for n in (1, 1, 0))))
        outputs = run_node(inverse, inputs={"in": [0, 2]}, outputs=["out", "error"]).outputs
        self.assertEqual((outputs["out"], outputs["error"][0]["record"]), ([0.5], 0))

    def test_a_state_that_cannot_be_saved_fails_unless_it_need_not_be(self):
        holder = vertex(init=lambda: threading.Lock())(lambda n: n)
        self.assertRaisesRegex(HeadraceError, "Cannot save.*save_state=False", run_node, holder)
        outcome = run_node(holder, inputs={"in": [1]}, save_state=False)
        self.assertEqual((outcome.outputs["out"], outcome.state), ([1], None))


class CustomNodes(unittest.TestCase):
    def test_messages_keep_their_interleaving_and_metadata(self):
        image = np.arange(600_000, dtype="float32").reshape(2, -1)
        inputs = [Message("a", image), Message("b", [1], {"key": b"x"}), Message("a", None)]
        first, *rest = run_node(echo, inputs=inputs).messages
        np.testing.assert_array_equal(first.value, image, strict=True)
        self.assertEqual(rest, [Message("out", [1], {"key": b"x"}), Message("out", None)])

    def test_an_async_node_has_its_state_and_a_store(self):
        async def once():
            node = await AsyncNode.init()
            event = await node.next()
            await node.store.set("seen", node.state["seen"])
            node.state["seen"] = await node.store.update("seen", lambda seen: seen + event.value)
            await node.send("out", await node.store.compare_and_set("seen", 0, 1))

        outcome = run_node(once, inputs={"in": [2, 9]}, state={"seen": 1})
        self.assertEqual((outcome.state, outcome.outputs["out"]), ({"seen": 3}, [False]))

    def test_a_script_runs_as_main(self):
        main = sys.modules["__main__"]
        with tempfile.TemporaryDirectory() as folder:
            script = Path(folder, "node.py")
            script.write_text(SCRIPT)
            self.assertEqual(run_node(script, params={"code": 0}).state["count"].n, 7)
            self.assertRaisesRegex(HeadraceError, "exited with 3", run_node, script, params={"code": 3})
        self.assertIs(sys.modules["__main__"], main)

    def test_what_needs_a_cluster_is_refused_even_if_the_node_catches_that(self):
        for use in (lambda node: node.query("price"), lambda node: node.store.watch("all")):

            def catching(use=use):
                with suppress(HeadraceError):
                    use(Node())

            self.assertRaisesRegex(HeadraceError, "needs a cluster", run_node, catching)

    def test_mistakes_are_explained(self):
        for node, options, message in [
            (lambda: None, {}, "without making a Node"),
            (lambda: (Node(), Node()), {}, "only one Node"),
            (echo, {"inputs": [1]}, "name the input"),
            (echo, {"inputs": {"in": "text"}}, "a list"),
            (echo, {"inputs": {"in": [object()]}}, "cannot send"),
            (echo, {"inputs": {"in": [1]}, "outputs": []}, 'has no output "out"'),
            (echo, {"inputs": {"in": []}, "state": 1}, "is a dict"),
            (echo, {"stop_after": 0}, "1 or more"),
        ]:
            self.assertRaisesRegex(HeadraceError, message, run_node, node, **options)

    def test_a_run_leaves_nothing_behind(self):
        run_node(echo, inputs={"in": [1]})
        files, threads = len(os.listdir("/dev/fd")), set(threading.enumerate())
        run_node(source(lambda: [1, 2]))
        for thread in set(threading.enumerate()) - threads:
            thread.join()
        self.assertLessEqual(len(os.listdir("/dev/fd")), files)
        self.assertRaisesRegex(HeadraceError, "No daemon started this process", Node)
        kept = []
        run_node(lambda: kept.append(Node()))
        self.assertRaisesRegex(HeadraceError, "Cannot reach", kept[0].log.info, "late")


unittest.main()
