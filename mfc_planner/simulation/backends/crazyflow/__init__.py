"""Identified quadrotors under their firmware's controller, from the crazyflow library."""
