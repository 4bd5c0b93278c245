"""Amendments of the flying plan: `tasks` for some UAVs, and the dodges of the `lookout`."""
