"""The program behind a node's `ros2` key. Nothing here is for import."""
