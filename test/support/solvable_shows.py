"""Seeded shows that have a plan by construction: cues, formations that move, and UAVs that park.

Each group has a lane of its own along y, in which its formations turn, ripple, follow a track or
stand. They move well within the limits, their slots keep lanes between them, and the air around
is free. A cue leaves ample time after the formation before it, and need not lie on any grid.
"""

import numpy as np
from tours import check

import mfc_planner as mfc
from benchmarks.missions import each_to, grid
from mfc_planner.scenario.formations import with_slip
from mfc_planner.stopping.brake import brake

MODELS = ("multirotor", "multirotor", "double_integrator", "single_integrator")


def turning(slots, times, rate, tolerance=0.05, **keys):
    """A formation that turns about the vertical through its centre, by `rate` radians a second."""
    slots, times = np.asarray(slots, float), np.asarray(times, float)
    centre, frames = slots.mean(0), np.tile(slots, (len(times), 1, 1))
    turned = ((slots - centre)[:, :2] @ [1, 1j]) * np.exp(1j * rate * times[:, None])
    frames[..., :2] = centre[:2] + np.dstack([turned.real, turned.imag])
    animation = {"times": times.tolist(), "positions": frames.tolist()}
    return {"animation": animation, "tolerance": tolerance} | keys


def _formation(rng, slots, unit, speed, acceleration):
    """One that stands or moves, at no more than this speed and acceleration, and its seconds."""
    kind, seconds = rng.choice(["still", "turn", "ripple", "track"]), rng.uniform(2, 9)
    tolerance = unit * rng.choice([0.02, 0.1])
    times = np.linspace(0, seconds, int(seconds * rng.choice([1.5, 4, 25])) + 1)
    if kind == "turn":
        radius = np.linalg.norm(slots - slots.mean(0), axis=1).max() + unit
        rate = min(speed / radius, (acceleration / radius) ** 0.5)
        return turning(slots, times, rng.choice([-1, 1]) * rate, tolerance), seconds
    if kind == "ripple":
        rate = min(speed / unit, (acceleration / unit) ** 0.5, 1.5)
        lift = unit * np.sin(rate * times[:, None] + slots[:, 0] / (4 * unit))
        frames = (slots + lift[..., None] * [0, 0, 1]).round(4)
        animation = {"times": times.tolist(), "positions": frames.tolist()}
        return {"animation": animation, "tolerance": tolerance}, seconds
    if kind == "track":
        times = np.r_[0, rng.uniform(3, 5, rng.integers(1, 4)).cumsum()]
        pace = min(speed, acceleration) * rng.choice([-1, 0, 0.5, 1], len(times) - 1)
        along = np.r_[0, (pace * np.diff(times)).cumsum()]
        track = np.column_stack([times, along, 0 * along, 0 * along]).tolist()
        return each_to(slots, tolerance=tolerance, track=track), times[-1]
    hold = float(rng.choice([0, seconds]))
    return each_to(slots, tolerance=tolerance, hold=hold), hold


def solvable_show(seed):
    """Return a scenario."""
    rng, dynamics = np.random.default_rng(seed), MODELS[seed % len(MODELS)]
    unit, downwash = float(rng.choice([0.5, 2.5])), float(rng.choice([1, 1, 2]))
    limits = {"speed": unit * rng.uniform(2, 4), "descent_rate": unit * rng.uniform(1, 2)}
    acceleration = unit * rng.uniform(1, 3)
    if dynamics != "single_integrator":
        limits["acceleration"] = acceleration
    counts, pitch = rng.integers(1, 10, rng.integers(1, 3)), unit * rng.choice([0.6, 1.5])
    pads = np.split(grid((5, 4, 1), pitch, 0.0)[: counts.sum()], counts.cumsum()[:-1])
    groups = [{"start": {"positions": own.tolist()}, "via": [], "goal": "home"} for own in pads]
    clock = 0.0
    for _ in range(rng.integers(1, 4)):
        lengths, height = [], unit * rng.uniform(5, 8)
        for lane, (group, count) in enumerate(zip(groups, counts, strict=True)):
            centre = [unit * rng.uniform(-5, 5), unit * 14 * lane, height]
            size = max(count + rng.choice([0, 0, 1, -1, -4]), 1)
            slots = rng.permutation(grid((4, 3, 1), 2.2 * unit, centre))[:size]
            stage, seconds = _formation(rng, slots, unit, 0.7 * unit, 0.4 * acceleration)
            if size != count or rng.random() < 0.5:
                stage |= {"assign": "any"} | ({"spare": "park"} if size < count else {})
            group["via"].append(stage)
            lengths.append(seconds)
        clock += rng.uniform(35, 50)
        if rng.random() < 0.65:
            rng.choice(groups)["via"][-1]["at"] = round(clock, int(rng.choice([0, 1, 3])))
        clock += max(lengths)
    if rng.random() < 0.2:  # It has no part in the show, and waits on its pad.
        start, goal = [[0, -9 * unit, 0]], [[5 * unit, -9 * unit, 0]]
        groups.append({"start": {"positions": start}, "goal": each_to(goal)})
    safety = {"separation": unit, "downwash": downwash, "min_height": unit}
    safety |= {"pad_separation": 0.55 * unit, "tracking": unit * float(rng.choice([0, 0.05]))}
    mission = {"version": 1, "dynamics": dynamics, "limits": limits, "safety": safety}
    mission |= {"horizon": round(clock + 80, 1)} if rng.random() < 0.3 else {}
    return mfc.parse_scenario(mission | {"groups": groups})


def show_with_interruptions(seed):
    """Plan a show. In or near one of its formations, replan it, and pause and resume it."""
    rng = np.random.default_rng(seed)

    def planned(scenario):
        plan = mfc.sample(mfc.solve(scenario, seed=seed), seed=seed)
        check(scenario, plan)
        return plan

    def some_time(plan):
        hold = rng.choice([leg for leg in plan.legs if leg.kind == "hold"])
        return rng.uniform(plan.times[hold.first] - 4, plan.times[hold.last] + 2)

    plan = planned(solvable_show(seed))
    begins = some_time(plan)
    replan = planned(mfc.remaining(plan, begins))
    np.testing.assert_allclose(replan.states[:, 0], plan.trajectory.state_at(begins)[0], atol=1e-6)

    pause = brake(plan, some_time(plan))
    check(pause.plan.scenario, pause.plan)
    rest = with_slip(mfc.remaining(plan, pause.reached))
    planned(mfc.override(rest, starts=pause.plan.paths[:, -1]))
