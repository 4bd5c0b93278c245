"""A few of the flights that `scripts/soak flights` tries by the thousand."""

from itertools import product

import pytest
from solvable_flights import fly_with_interruptions
from solvable_shows import show_with_interruptions


@pytest.mark.parametrize(
    ("seed", "hill"), [*product(range(8), [False]), *product(range(4), [True])]
)
def test_a_solvable_flight_is_planned_replanned_paused_resumed_and_landed(seed, hill):
    fly_with_interruptions(seed, hill)


@pytest.mark.parametrize("seed", range(2, 6))
def test_a_solvable_show_is_planned_replanned_paused_and_resumed(seed):
    show_with_interruptions(seed)
