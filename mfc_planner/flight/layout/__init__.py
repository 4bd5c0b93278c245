"""The segments of a flight and where each ends, before any of them has a time."""
