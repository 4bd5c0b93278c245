"""Whole flights: take-off, legs, holds and landing on one grid, and ways to stop."""
