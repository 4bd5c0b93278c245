"""Exact distances to shapes, moving shapes and maps, for proofs. The search has its own."""
