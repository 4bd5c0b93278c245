# Where a moving obstacle's centre is at one time.

float64 time   # Seconds since the plan's start. In a replan, since the planner got the request.
geometry_msgs/Point position
