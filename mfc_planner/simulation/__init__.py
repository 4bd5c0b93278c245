"""Flying a plan, and measuring what happened."""
