"""The certificate for paths from a file, in which each UAV has its own times."""
