"""What the sweeps look at, and when they give up."""

import numpy as np
import pytest
from judged_plans import planned

import mfc_planner as mfc
from benchmarks.missions import each_to, grid, mission, ring
from mfc_planner.sampling.descent.descent import MARGIN, Descent
from mfc_planner.sampling.descent.linear import LinearDescent


def test_stretches_shrink_to_a_meeting_and_leave_nothing_unseen(monkeypatch):
    starts = np.array([[x, 0.0] for x in (-60, -59, 59, 60)])
    walls = {"min": [-61, -0.4], "max": [61, 0.4]}
    source = mission(starts, each_to(np.roll(starts, 2, 0)), 200, bounds=walls, steps=400)
    shares, misses, settle, measure = [], [], Descent.settle, Descent.measure

    def noting(descent):
        shares.append(np.diff(descent.due).clip(0).mean() / descent.steps)
        return measure(descent)

    def checked(descent, *args):
        descent.span = 2.0  # As among obstacles.
        safe, known = settle(descent, *args), descent.depths.max()
        whole = LinearDescent(descent.task, descent.points.copy(), descent.fixed, descent.exact)
        whole.margin = descent.margin
        whole.survey()
        misses.append(whole.depths.max() - max(known, 0.25))
        return safe

    monkeypatch.setattr(Descent, "measure", noting)
    monkeypatch.setattr(Descent, "settle", checked)
    planned(source)
    assert min(shares) < 0.7
    assert max(misses) < 0.1


def test_pair_bulges_bound_how_two_paths_bend_apart_and_leave_out_what_all_share(monkeypatch):
    starts, descents, measure = grid((4, 4), 2.0, 0), [], Descent.measure
    goals = np.random.default_rng(0).permutation(starts) + np.array([200, 0])
    monkeypatch.setattr(Descent, "measure", lambda one: (descents.append(one), measure(one))[1])
    planned(mission(starts, each_to(goals), 200))
    points, bulges, own = descents[-1].points, descents[-1].bulges, descents[-1].pair_bulges
    apart = np.linalg.norm(np.diff(points[:, None] - points, 2, axis=2), axis=3) / 8
    assert apart.max() > 0 and (apart <= own[:, None] + own + 1e-12).all()
    assert own.mean() < bulges.mean() / 4


def test_a_margin_is_not_narrowed_on_and_on_where_time_is_what_lacks(monkeypatch):
    failed, settle = [], Descent.settle

    def noting(descent, *args):
        safe = settle(descent, *args)
        failed.extend([] if safe else [descent.margin])
        return safe

    monkeypatch.setattr(Descent, "settle", noting)
    with pytest.raises(mfc.SearchFailed, match="more time"):
        planned(ring(12) | {"horizon": 4.14})
    assert MARGIN / 10 < min(failed) < MARGIN
