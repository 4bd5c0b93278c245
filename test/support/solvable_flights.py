"""Seeded whole flights that have a plan by construction, and what an operator may do to them.

Along x lie the pads, a belt of obstacles, the formations, and the far pads. The UAVs could fly one
after another: each pad has free air over it, the belt has a lane through it, and the slots have
lanes between them. No horizon is given, and what moves crosses the belt or the formations once and
then stays outside the bounds. Decoy slots cannot be reached, but there are enough others.

On a hill the same flight is sheared onto a slope, far from z = 0, and has listed pads. The ground
is a tilted box, a mesh or a cloud, or it is not given.
"""

from dataclasses import replace

import numpy as np
from tours import check

import mfc_planner as mfc
from benchmarks.missions import box, each_to, grid
from mfc_planner.scenario.formats.maps.grids import from_solid
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.values import Obstacle, shifted
from mfc_planner.stopping.brake import brake
from mfc_planner.stopping.land import land

MODELS = ("multirotor", "multirotor", "double_integrator", "single_integrator")


def _limits(rng, dynamics, unit):
    limits = {"speed": unit * rng.uniform(1.5, 5), "descent_rate": unit * rng.uniform(0.7, 2)}
    if dynamics != "single_integrator":
        limits["acceleration"] = unit * rng.uniform(1, 6)
    return limits | ({"climb_rate": unit * rng.uniform(1, 3)} if rng.random() < 0.5 else {})


def _places(rng, count, pitch, centre):
    """`count` points of a level lattice, in a random order."""
    side = int(np.ceil(count**0.5))
    return rng.permutation(grid((side, side, 1), pitch, centre))[:count]


def _goal(rng, places, count, decoy, **keys):
    """For `count` UAVs. With more places than that, the planner picks."""
    if len(places) > count and decoy is not None:
        places = np.vstack([decoy, places])
    assign = "any" if len(places) > count or rng.random() < 0.5 else "fixed"
    return each_to(places, assign=assign, **keys)


def _onto_hill(mission, rng):
    """Move a mission onto the ground z = datum + slope y. Return that function, and the box."""
    datum, slope = rng.choice([12, 300, -40]), rng.choice([0, 0.1, 0.3, 0.5])
    safety, (low, high) = mission["safety"], (mission["bounds"][key] for key in ("min", "max"))

    def ground(points):
        return datum + slope * np.asarray(points)[..., 1]

    for group in mission["groups"]:
        for end in (group["start"], *group.get("via", ()), group["goal"]):
            if end != "home":
                places = np.array(end["positions"])
                end |= {"pads": True} if places[-1, 2] == 0 else {}
                places = places[places[:, 2] == 0] if "pads" in end else places  # No decoy is one.
                end["positions"] = (places + ground(places)[:, None] * [0, 0, 1]).tolist()
    for one in mission["obstacles"]:
        for row in one.get("track") or [one["center"]]:
            row[-1] += ground(row[-3:])
    low[2], high[2] = ground(low), ground(high) + high[2]
    safety["takeoff_height"] = safety.pop("min_height")
    if rng.random() < 0.7:
        mission["limits"]["touchdown_rate"] = rng.uniform(0.3, 0.8)
    tilt, size = np.arctan(slope), 4 * (high[0] - low[0])
    centre = [0, np.sin(tilt), datum - np.cos(tilt)]
    return ground, {"type": "box", "center": centre, "size": [size, size, 2], "rpy": [tilt, 0, 0]}


def surface(ground, low, high, pitch, cloud=False):
    """A mesh or a cloud of the heights `ground(points)`, between two corners (x, y)."""
    axes = [np.arange(low[k], high[k] + pitch, pitch) for k in range(2)]
    flat = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    points = np.dstack([flat, ground(flat)]).reshape(-1, 3)
    corner = np.arange(len(points)).reshape(flat.shape[:2])[:-1, :-1].reshape(-1, 1)
    row = flat.shape[1]
    faces = np.vstack([corner + np.array([0, row, 1]), corner + np.array([1, row, row + 1])])
    geometry = MapGeometry("points", points) if cloud else MapGeometry("triangles", points, faces)
    return Obstacle("map", (0, 0, 0), geometry=geometry)


def _on_hill(mission, rng):
    """Like `solvable_flight`, and the ground's height as a function."""
    ground, slab = _onto_hill(mission, rng)
    bare, kind = mfc.parse_scenario(mission), rng.choice(["none", "box", "mesh", "cloud"])
    if kind == "none":
        return bare, bare, ground
    pitch = bare.safety.clearance if kind == "cloud" else 3 * bare.safety.separation
    slab["center"][2] -= pitch / 2 * (kind == "cloud")  # Paths dip a little between its points.
    boxed = mfc.override(bare, obstacles=[*mission["obstacles"], slab])
    terrain = surface(ground, bare.bounds.min, bare.bounds.max, pitch, kind == "cloud")
    mapped = replace(bare, obstacles=(*bare.obstacles, terrain))
    return boxed if kind == "box" else mapped, boxed, ground


def solvable_flight(seed, hill=False):
    """Return a scenario, the same with boxes in place of its map, and the ground's height."""
    rng, dynamics = np.random.default_rng(seed), MODELS[seed % len(MODELS)]
    separation, downwash = rng.choice([0.4, 0.6, 2.5]), rng.choice([1, 1, 2, 3])
    tracking = separation * rng.choice([0, 0, 0.05])
    unit, low = separation + 2 * tracking, separation * rng.uniform(0.8, 1.5)
    pitch, clearance = unit * rng.choice([0.45, 0.7, 1.05, 1.6]), unit * rng.choice([0.1, 0.4])
    # A low ceiling leaves one layer, so close pads must be left in rounds.
    ceiling = low + unit * (rng.uniform(0.3, 1.2) if rng.random() < 0.35 else 8 * downwash)
    height = low + (min(ceiling, low + 6 * unit) - tracking - low) * rng.uniform(0.3, 0.7)

    counts = rng.multinomial(rng.integers(12), np.ones(size := rng.integers(1, 4)) / size) + 1
    spare = rng.choice([0, 0, 2], size)
    edges = np.cumsum(counts + spare)[:-1]
    # Every zone is as wide as the loosest formation, with room to wait around it.
    wide = 2.3 * unit * np.ceil((counts + spare).sum() ** 0.5) + 4 * unit
    belt, stage, far = wide, 2 * wide, 3 * wide
    bounds = {"min": [-wide, -wide, 0], "max": [far + wide, wide, ceiling]}

    # Cells of one unit. The lane through them is at a random y.
    rows, lane = int(2 * wide / unit), rng.integers(2, int(2 * wide / unit) - 6)
    solid = rng.random((rows, 2)) < rng.choice([0, 0.15, 0.4])
    solid[lane : lane + 4] = False
    corner = np.array([belt - unit, -wide, 0])
    pillars = [
        box(corner + unit * np.array([x + 0.5, y + 0.5, 0]), [unit, unit, 4 * ceiling])
        for y, x in np.argwhere(solid)
    ]
    rock = np.array([stage - wide / 2, wide * 0.8, height])
    obstacles = [{"type": "sphere", "center": rock.tolist(), "radius": unit / 2}]
    for _ in range(rng.choice([0, 0, 1, 2])):
        x, side = rng.choice([belt + 3 * unit, stage]), rng.choice([-1, 1]) * (wide + 3 * unit)
        begins, takes = rng.uniform(0, 40), rng.uniform(8, 30)
        track = [[begins, x, side, height], [begins + takes, x, -side, height]]
        obstacles.append({"type": "sphere", "radius": unit / 2, "track": track})

    def shared_out(pitch, centre):
        return np.split(_places(rng, (counts + spare).sum(), pitch, centre), edges)

    pads, ending = shared_out(pitch, [0, 0, 0]), rng.choice(["home", "pads", "pads", "air"])
    ends = shared_out(
        *((2.3 * unit, [far, 0, height]) if ending == "air" else (pitch, [far, 0, 0]))
    )
    formations = [shared_out(2.3 * unit, [stage, 0, height]) for _ in range(rng.integers(3))]
    holds, groups = rng.choice([0, 1, 4], len(formations)).tolist(), []
    for number, count in enumerate(counts):
        group = {"start": {"positions": pads[number][:count].tolist()}}
        group["goal"] = _goal(rng, ends[number], count, rock)
        if formations and (number == 0 or rng.random() < 0.8):
            pairs = zip(formations, holds, strict=True)
            group["via"] = [_goal(rng, own[number], count, rock, hold=hold) for own, hold in pairs]
            group |= {"goal": "home"} if ending == "home" else {}
        if rng.random() < 0.3:
            group["limits"] = _limits(rng, dynamics, unit)
        groups.append(group)

    safety = {"separation": separation, "downwash": downwash, "tracking": tracking}
    safety |= {"min_height": low, "clearance": clearance, "pad_separation": min(pitch, unit) * 0.95}
    mission = {"version": 1, "dynamics": dynamics, "limits": _limits(rng, dynamics, unit)}
    mission |= {"safety": safety, "bounds": bounds, "groups": groups}
    if hill:
        return _on_hill(mission | {"obstacles": obstacles + pillars}, rng)
    if seed % 3 == 1:
        mission["limits"]["touchdown_rate"] = 0.5
    boxed = mfc.parse_scenario(mission | {"obstacles": obstacles + pillars})
    if not pillars or rng.random() < 0.5:
        return boxed, boxed, _level
    cells = Obstacle("map", (0, 0, 0), geometry=from_solid(solid, unit, corner, np.eye(3)))
    return replace(boxed, obstacles=(*boxed.obstacles[: len(obstacles)], cells)), boxed, _level


def _level(points):
    return np.zeros(len(points))


def fly_with_interruptions(seed, hill=False):
    """Plan a flight. At random instants replan it, pause and resume it, and land it.

    Every plan must come, and must pass a check that does not use the certificate.
    """
    (mission, boxed, ground), rng = solvable_flight(seed, hill), np.random.default_rng(seed)

    def planned(scenario, begins):
        plan = mfc.sample(mfc.solve(scenario, seed=seed), seed=seed)
        check(replace(scenario, obstacles=shifted(boxed, begins).obstacles), plan)
        return plan

    def stopped(plan, begins):
        stop = brake(plan, rng.uniform(0, plan.times[-1]))
        checked(stop.plan, plan.trajectory.state_at(stop.begins)[0], begins + stop.begins)
        return stop

    def checked(plan, first, begins):
        np.testing.assert_allclose(plan.states[:, 0], first, atol=1e-6)
        check(replace(plan.scenario, obstacles=shifted(boxed, begins).obstacles), plan)

    plan = planned(mission, 0.0)
    begins = rng.uniform(0, plan.times[-1])
    replan = planned(mfc.remaining(plan, begins), begins)
    np.testing.assert_allclose(replan.states[:, 0], plan.trajectory.state_at(begins)[0], atol=1e-6)

    pause = stopped(replan, begins)
    resumes = pause.begins + pause.plan.times[-1]
    rest = mfc.override(mfc.remaining(replan, pause.reached), starts=pause.plan.paths[:, -1])
    planned(shifted(rest, resumes - pause.reached), begins + resumes)

    hover = stopped(plan, 0.0)
    down = land(hover.plan, 0.0, mission=mission, seed=seed)
    checked(down.plan, hover.plan.states[:, -1], hover.begins + down.begins)
    ends = down.plan.paths[:, -1]
    # A cloud has no surface between its points, and roughness is taken for level ground.
    np.testing.assert_allclose(
        ends[:, 2], ground(ends), atol=max(0.15, mission.safety.clearance) if hill else 1e-3
    )
