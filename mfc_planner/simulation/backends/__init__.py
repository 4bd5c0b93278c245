"""What moves the simulated UAVs: the planner's own model, or real quadrotor physics."""
