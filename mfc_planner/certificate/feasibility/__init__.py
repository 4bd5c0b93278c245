"""Proofs that a mission is impossible."""
