"""A turtle on a plane. It is a plain ROS 2 node, and knows nothing of Headrace."""

import contextlib
import math

import rclpy
from geometry_msgs.msg import Pose, Twist
from rclpy.executors import ExternalShutdownException

STEP_SECONDS = 0.02
#: Like a real robot, it stops when its commands do.
PATIENCE_STEPS = 10


class Turtle:
    def __init__(self) -> None:
        self.pose = Pose()
        self.heading = 0.0
        self.velocity = Twist()
        self.steps_left = 0
        self.node = rclpy.create_node("turtle", namespace="/turtle")
        self.poses = self.node.create_publisher(Pose, "pose", 10)
        self.node.create_subscription(Twist, "cmd_vel", self.obey, 10)
        self.node.create_timer(STEP_SECONDS, self.step)

    def obey(self, velocity: Twist) -> None:
        self.velocity, self.steps_left = velocity, PATIENCE_STEPS

    def step(self) -> None:
        if self.steps_left > 0:
            self.steps_left -= 1
            self.heading += self.velocity.angular.z * STEP_SECONDS
            self.pose.position.x += math.cos(self.heading) * self.velocity.linear.x * STEP_SECONDS
            self.pose.position.y += math.sin(self.heading) * self.velocity.linear.x * STEP_SECONDS
        self.pose.orientation.z = math.sin(self.heading / 2)
        self.pose.orientation.w = math.cos(self.heading / 2)
        self.poses.publish(self.pose)


rclpy.init()
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(Turtle().node)
