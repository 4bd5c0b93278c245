"""Free places around a point."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from mfc_planner.flight.slots import Region, spread_places

EVERYWHERE = np.array([[-np.inf] * 2, [np.inf] * 2])


def places_in(count, radius, box=EVERYWHERE, free=lambda points, _: np.ones(len(points), bool)):
    return spread_places(Region(np.zeros(2), radius, box, np.ones(2), free), count, tightest=1.0)


@pytest.mark.parametrize(("radius", "spacing"), [(1.001, 1), (1.5, 4 / 3), (1.9, 1.65), (9, 2)])
def test_seven_places_are_as_far_apart_as_a_disc_allows(radius, spacing):
    # The best is a hexagon and its middle, less a margin of half the room between two, up to 0.25.
    assert pdist(places_in(7, radius)).min() == pytest.approx(spacing, abs=0.03)


def test_too_small_a_disc_has_no_places():
    assert places_in(7, 0.99) is None


def test_without_a_tolerance_they_close_up_only_if_the_box_demands_it():
    assert pdist(places_in(20, np.inf)).min() > 2**0.5
    box = np.array([[-2.4, -2.4], [2.4, 2.4]])
    places = places_in(20, np.inf, box)
    assert 1 <= pdist(places).min() < 1.3 and np.abs(places).max() <= 2.4


@pytest.mark.parametrize("axes", [[0, 1], [1, 0]])
def test_a_narrow_strip_beside_the_centre_holds_a_row(axes):
    places = places_in(5, 3.0, np.array([[0.1, -9], [0.3, 9]])[:, axes])
    assert len(places) >= 5 and pdist(places).min() >= 1


def test_places_are_found_beyond_what_is_blocked():
    places = places_in(4, np.inf, free=lambda points, _: np.linalg.norm(points, axis=1) > 20)
    assert 20 < np.linalg.norm(places, axis=1).min() < 22
