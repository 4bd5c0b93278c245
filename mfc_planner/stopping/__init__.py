"""Ways to end a flight early: braking to a hover, and landing."""
