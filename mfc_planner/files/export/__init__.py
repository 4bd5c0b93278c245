"""Paths in the formats of other tools."""
