"""Exact distances to shapes, moving shapes and maps, on which the proofs rest.

The optimiser has distances of its own, in `geometry/fast/`. From here it takes only `make_tree`,
and a `SolidMap`'s `tree`, frame (`axes`, `local`) and inside test (`encloses`).
"""
