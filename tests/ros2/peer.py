"""Plain rclpy nodes for the bridge to talk to. The argument names one."""

import json
import sys
import threading
import time

import rclpy
import test_msgs.msg
from geometry_msgs.msg import Twist
from rclpy.action import ActionClient, ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import MultiThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Image
from std_msgs.msg import String
from std_srvs.srv import SetBool
from test_msgs.action import Fibonacci

LATCHED = QoSProfile(depth=20, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def say(value):
    print(json.dumps(value))


def wait(future, seconds=30):
    deadline = time.monotonic() + seconds
    while not future.done() and time.monotonic() < deadline:
        time.sleep(0.01)
    return future.result()


def mirror(name, message_type, change=lambda message: None):
    """What comes on /to/NAME goes back on /from/NAME. Both are latched, to outlast discovery."""
    publisher = node.create_publisher(message_type, f"/from/{name}", LATCHED)

    def reflect(message):
        change(message)
        publisher.publish(message)

    node.create_subscription(message_type, f"/to/{name}", reflect, LATCHED)


def topics():
    def shout(text):
        text.data = text.data.upper()

    def turn(twist):
        twist.angular.z += twist.linear.x

    def stamp(image):
        image.encoding = f"sum {sum(image.data)} at {image.header.stamp.sec}.{image.header.stamp.nanosec}"

    mirror("text", String, shout)
    mirror("twist", Twist, turn)
    mirror("image", Image, stamp)


def every_type():
    """Sends each of ROS's own test messages, and says whether it comes back the same."""
    from test_msgs.message_fixtures import get_test_msg

    for name in sys.argv[2:]:
        sent, got = get_test_msg(name), []

        def compare(message, name=name, sent=sent, got=got):
            got.append(message)
            if len(got) == len(sent):
                say([name, got == sent])

        message_type = getattr(test_msgs.msg, name)
        node.create_subscription(message_type, f"/to/{name}", compare, LATCHED)
        publisher = node.create_publisher(message_type, f"/from/{name}", LATCHED)
        for message in sent:
            publisher.publish(message)


def latched():
    node.create_publisher(String, "/map", LATCHED).publish(String(data="before the bridge"))


def picky():
    loose = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_publisher(String, "/loose", loose)
    node.create_subscription(String, "/strict", say, LATCHED)


def burst():
    publisher = node.create_publisher(String, "/burst", 1)
    while publisher.get_subscription_count() == 0:
        time.sleep(0.01)
    while True:
        for _ in range(500):
            publisher.publish(String(data="x"))
        time.sleep(0.2)


def service_server():
    def serve(request, _):
        return SetBool.Response(success=request.data, message=f"asked {request.data}")

    node.create_service(SetBool, "/switch", serve)


def service_client():
    for name in ("/by_query", "/by_ports"):
        client = node.create_client(SetBool, name)
        client.wait_for_service()
        refused, served = (client.call_async(SetBool.Request(data=data)) for data in (False, True))
        say([name, wait(served).message, wait(refused, 1) is None])


def action_server():
    def execute(goal):
        sequence = [0, 1]
        while len(sequence) < goal.request.order and not goal.is_cancel_requested:
            sequence.append((sequence[-1] + sequence[-2]) % 1000)
            goal.publish_feedback(Fibonacci.Feedback(sequence=sequence))
            time.sleep(0.05)
        (goal.canceled if goal.is_cancel_requested else goal.succeed)()
        return Fibonacci.Result(sequence=sequence)

    ActionServer(
        node,
        Fibonacci,
        "/fibonacci",
        execute,
        callback_group=ReentrantCallbackGroup(),
        goal_callback=lambda goal: GoalResponse.ACCEPT if goal.order > 0 else GoalResponse.REJECT,
        cancel_callback=lambda _: CancelResponse.ACCEPT,
    )


def action_client():
    client = ActionClient(node, Fibonacci, "/count")
    client.wait_for_server()
    for order in (3, 1000):
        fed = threading.Event()
        goal = wait(client.send_goal_async(Fibonacci.Goal(order=order), lambda _, fed=fed: fed.set()))
        if order == 1000 and fed.wait(30):
            goal.cancel_goal_async()
        outcome = wait(goal.get_result_async())
        say([outcome.status, list(outcome.result.sequence)])


rclpy.init()
node = rclpy.create_node("peer")
executor = MultiThreadedExecutor(3)
executor.add_node(node)
spinner = threading.Thread(target=executor.spin)
spinner.start()
globals()[sys.argv[1]]()
say("ready")
spinner.join()
