"""The simulator node, and what only it uses."""
