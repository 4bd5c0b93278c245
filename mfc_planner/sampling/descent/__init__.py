"""Local improvement of a swarm's paths: first until they are safe, then until they are cheap."""
