"""The paths follow the atoms that the UAVs drew, and the atoms spread only a crowd."""

from dataclasses import replace

import numpy as np
import pytest
from judged_plans import planned

import mfc_planner as mfc
from benchmarks.missions import circle, doors, each_to, grid, mission, ring, shuffle
from mfc_planner.sampling.descent import polish
from mfc_planner.sampling.descent.descent import Descent

FLOOR = grid((15, 15, 1), 0.8, [0, 0, 1])
WALL = grid((15, 1, 15), 0.8, [0, 12, 8])


def transition(horizon=16.0, **keys):
    """More UAVs than sources pass from one formation of a show to the next."""
    return mission(FLOOR, each_to(WALL, assign="any"), horizon, dynamics="multirotor", **keys)


def bent(mixture, swerve):
    states, dim = mixture.states.copy(), mixture.scenario.dim
    states[..., :dim] += np.sin(np.linspace(0, np.pi, states.shape[1]))[:, None] ** 2 * swerve
    return replace(mixture, states=states)


def effort(plan):
    """As a share of the least that straight lines can take."""
    trips, horizon = plan.paths[:, -1] - plan.paths[:, 0], plan.times[-1]
    return (plan.controls**2).sum() * plan.times[1] / (12 * (trips**2).sum() / horizon**3)


@pytest.mark.parametrize("side", [-1, 1])
def test_the_paths_pass_a_pillar_on_the_side_of_their_atoms(side):
    starts, pillar = grid((3, 1), 0.8, [-5, 0]), {"type": "sphere", "center": [0, 0], "radius": 0.1}
    source = mission(starts, each_to(starts + np.array([10, 0])), 12, obstacles=[pillar])
    paths = mfc.sample(bent(mfc.solve(mfc.parse_scenario(source)), [0, 2 * side])).paths
    assert (side * paths[range(3), np.abs(paths[..., 0]).argmin(1), 1] > 0.3).all()


def test_the_paths_of_a_show_bend_with_its_atoms(monkeypatch):
    monkeypatch.setattr(polish, "_pull", lambda *_: [])  # It would find the straight lines again.
    mixture = mfc.solve(mfc.parse_scenario(transition()))
    straight, curved = (mfc.sample(m).paths for m in (mixture, bent(mixture, [3, 0, 0])))
    assert (curved - straight)[:, curved.shape[1] // 2, 0] == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("moving", [False, True])
def test_a_show_flies_its_atoms_without_an_iteration_or_a_sweep(moving, monkeypatch):
    source = transition()
    if moving:
        source["groups"][0]["start"]["velocities"] = [[0.1, 0.2, 0.0]] * len(FLOOR)
    monkeypatch.setattr(Descent, "move", lambda *_: pytest.fail("the paths were swept"))
    plan = planned(source)
    assert plan.mixture.convergence.iterations == 0 and not plan.scenario.repulsion.strength
    offsets = np.linalg.norm(plan.paths - plan.mixture.atoms[plan.assignment], axis=2)
    assert (offsets.max(1) <= offsets[:, [0, -1]].max(1) + 1e-6).all()
    assert (offsets.max(1) < 1e-6).sum() == len(plan.mixture.weights)


@pytest.mark.parametrize("source", [shuffle(40), shuffle(30, 2)], ids=["room", "floor"])
def test_scattered_goals_get_straight_atoms(source):
    atoms = mfc.solve(mfc.parse_scenario(source)).atoms
    flown = np.linalg.norm(np.diff(atoms, axis=1), axis=2).sum(1)
    assert flown == pytest.approx(np.linalg.norm(atoms[:, -1] - atoms[:, 0], axis=1))


def test_a_crowd_at_doors_is_repelled_and_shares_them():
    plan = planned(doors(10, 6, 4))
    assert plan.scenario.repulsion.strength > 0 and plan.scenario.repulsion.derived
    assert effort(plan) < 2


@pytest.mark.parametrize(("count", "dim", "most"), [(80, 2, 1.25), (60, 3, 1.13), (250, 2, 1.13)])
def test_a_ring_crosses_in_a_roundabout(count, dim, most):
    plan = planned(ring(count, dim))
    assert np.abs(plan.mixture.atoms[:, len(plan.times) // 2]).max() > 0.25 * count**0.5
    assert effort(plan) < most


def test_a_wide_circle_is_swapped_close_to_its_least_time():
    plan = planned(circle(120) | {"horizon": 1.04 * (240 / np.pi + 1)})
    assert [attempt.action for attempt in plan.attempts] == ["draw"]


@pytest.mark.parametrize("seed", [0, 2])
def test_the_polish_does_not_wedge_uavs_into_a_door(seed):
    assert effort(planned(doors(8, 3, 3, seed, both_ways=True), seed)) < 20
