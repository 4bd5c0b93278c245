"""Distances to obstacles, and pairings of points."""
