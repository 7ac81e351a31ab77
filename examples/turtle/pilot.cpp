// Steers the turtle to the place in its params, and says where it stopped.
#include <cmath>
#include <cstdio>

#include "ros.hpp"

int main() {
  headrace::Node node;
  headrace::ros2::Publisher<geometry_msgs::Twist> wheels(node, "velocity");
  const double goal_x = node.params().number("x").value(), goal_y = node.params().number("y").value();

  for (const headrace::Event &event : node) {
    if (event.type != headrace::EventType::Input) continue;
    const auto pose = headrace::ros2::read<geometry_msgs::Pose>(event.payload);
    const double east = goal_x - pose.position.x, north = goal_y - pose.position.y;
    if (std::hypot(east, north) < 0.04) {
      wheels.publish({});
      std::printf("The turtle has arrived at %.1f, %.1f.\n", pose.position.x, pose.position.y);
      break;
    }

    const double heading = 2 * std::atan2(pose.orientation.z, pose.orientation.w);
    const double turn = std::remainder(std::atan2(north, east) - heading, 2 * M_PI);
    geometry_msgs::Twist twist;
    twist.linear.x = std::min(2.0, 1.5 * std::hypot(east, north)) * std::max(0.0, std::cos(turn));
    twist.angular.z = 3 * turn;
    wheels.publish(twist);
  }
}
