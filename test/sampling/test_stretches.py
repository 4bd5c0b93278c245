"""A sweep looks only at the unsettled stretch of a flight."""

import numpy as np
from judged_plans import planned

from benchmarks.missions import each_to, mission
from mfc_planner.sampling.descent.descent import Descent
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
