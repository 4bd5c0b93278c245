"""From a scenario to its schedule, and a mixture for each leg."""
