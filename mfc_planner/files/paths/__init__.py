"""Paths that anyone made: reading them in each format that `export` writes, and checking them."""
