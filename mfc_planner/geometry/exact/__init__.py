"""Exact distances to shapes, moving shapes and maps, on which the proofs rest."""
