"""The paths from which the separation begins."""

import numpy as np
import pytest

import mfc_planner as mfc
from benchmarks import grids
from mfc_planner.sampling import leg, sketch


def test_no_drawn_path_swings_through_walls_as_it_leaves_its_start(monkeypatch):
    rng = np.random.default_rng(1)
    free = grids.cluttered(40, 0.1, rng)
    keys = {"dynamics": "multirotor", "limits": {"speed": 1.0, "acceleration": 2.0}, "steps": 300}
    source = grids.on_grid(free, *grids.agents(free, 200, rng), 200, **keys)

    def check(task, mixture, assignment, *_):
        points = sketch.drawn_paths(task, mixture, assignment, 300)
        assert len(set(mixture.uav_sources)) < len(points)
        assert not task.problem.obstacles.closer_than(points, 2, 0.0).any()
        assert np.linalg.norm(np.diff(points, axis=1), axis=2).max() < task.problem.dt
        raise mfc.Cancelled("only the sketch counts")

    monkeypatch.setattr(leg, "first_guess", check)
    monkeypatch.setattr(leg, "queued_guess", check)
    with pytest.raises(mfc.Cancelled):
        mfc.sample(mfc.solve(mfc.parse_scenario(source), iterations=1))
