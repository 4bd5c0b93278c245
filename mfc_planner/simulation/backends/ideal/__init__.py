"""The planner's own vehicle model, under a feedback law."""
