"""The joint search for UAVs that cannot get past each other by local changes."""
