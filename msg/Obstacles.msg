# What a tracker sees now: people, and anything else whose future is not known.

std_msgs/Header header   # When they were seen, and in which frame. A zero stamp stands for now.
Obstacle[] obstacles
