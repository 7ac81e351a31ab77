name: turtle
nodes:
  - id: robot
    ros2:
      namespace: /turtle
      topics:
        - { topic: pose, message_type: geometry_msgs/Pose, output: pose }
        - { topic: cmd_vel, message_type: geometry_msgs/Twist, input: velocity }
    inputs: { velocity: pilot/velocity }
    outputs: [pose]
    deploy: { machine: robot }

  - id: pilot
    build: |
      headrace ros2-types geometry_msgs/Twist geometry_msgs/Pose --out ros.hpp
      c++ -std=c++17 pilot.cpp $(headrace flags cpp) -o pilot
    path: ./pilot
    params: { x: 2, y: 3 }
    inputs:
      pose: { source: robot/pose, queue_size: 1 }
    outputs: [velocity]
    deploy: { machine: desk }
