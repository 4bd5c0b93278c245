"""The monitor node, which watches real UAVs, and the reports that it shares with the simulator."""
