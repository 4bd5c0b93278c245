"""The follower node, and what only it uses."""
