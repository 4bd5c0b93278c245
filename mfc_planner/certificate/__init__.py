"""The proof that paths are safe. It imports nothing of the optimiser."""
