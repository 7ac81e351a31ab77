"""Plain rclpy: `send` publishes 640x480 images as fast as `count`, which prints their rate, takes them."""

import array
import sys
import time
from typing import Any

import rclpy
from sensor_msgs.msg import Image
from std_msgs.msg import UInt32

#: Images that may be on their way. It is below the topic's depth, so that none is lost.
WINDOW = 8
WARM, COUNTED = 200, 1500

rclpy.init()
node = rclpy.create_node(sys.argv[1])


def send() -> None:
    image = Image(
        width=640, height=480, step=1920, encoding="rgb8", data=array.array("B", bytes(640 * 480 * 3))
    )
    images = node.create_publisher(Image, "images", 10)

    def make_room(room: Any) -> None:
        for _ in range(room.data):
            images.publish(image)

    node.create_subscription(UInt32, "room", make_room, 10)
    while images.get_subscription_count() == 0 or node.count_publishers("room") == 0:
        time.sleep(0.05)
    time.sleep(1)
    make_room(UInt32(data=WINDOW))
    rclpy.spin(node)


def count() -> None:
    room = node.create_publisher(UInt32, "room", 10)
    times: list[float] = []

    def take(image: Any) -> None:
        assert len(image.data) == 640 * 480 * 3
        times.append(time.perf_counter())
        if len(times) % 4 == 0:
            room.publish(UInt32(data=4))

    node.create_subscription(Image, "images", take, 10)
    while len(times) <= WARM + COUNTED:
        rclpy.spin_once(node)
    print("result", COUNTED / (times[-1] - times[WARM]))


send() if sys.argv[1] == "send" else count()
