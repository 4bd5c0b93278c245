"""`mfc-planner swarm`, which runs the nodes without `ros2 launch`."""
