"""Sharing a number of steps out among legs."""

from collections.abc import Sequence

FEWEST_LEG_STEPS = 8
"""A leg that has next to nothing to do still needs a few steps to start and to stop."""


def shares_of(total: int, weights: Sequence[float]) -> list[int]:
    """Whole shares of `total` in proportion to `weights`, each with a leg's fewest steps."""
    shares = []
    for index, weight in enumerate(weights):
        later = len(weights) - index - 1
        fewest = min(FEWEST_LEG_STEPS, total // (later + 1))
        share = round(total * weight / sum(weights[index:]))
        shares.append(min(max(share, fewest), total - fewest * later))
        total -= shares[-1]
    return shares
