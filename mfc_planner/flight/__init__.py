"""What the planner hands to the sampler: the segments of a flight, and their mixtures."""
