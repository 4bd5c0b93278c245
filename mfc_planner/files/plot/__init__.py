"""Pictures, animations and web pages of a plan."""
