"""From a mixture to a certified path for each UAV."""
