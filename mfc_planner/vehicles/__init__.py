"""How UAVs move: their models, their limits and their trajectories."""
