"""What is known of real UAVs: their reports, and where they are expected to be."""
