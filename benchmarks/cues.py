"""Time a show of ten minutes through ten cues, three of them moving.

Times leave out imports and compilation. Use an idle machine.
"""

import numpy as np

import mfc_planner
from benchmarks.contenders import isolated, peak_megabytes
from benchmarks.missions import Mission
from benchmarks.report import Report, machine, parser, table
from benchmarks.shows import PITCH, show, timed
from mfc_planner.flight.stages import stage_times

SECONDS, FIRST_CUE, BETWEEN_CUES, HOLD = 600.0, 70.0, 49.3, 20.0
_FRAMES_A_SECOND = 4
# In m/s, of the fastest slot of a formation that moves.
_SPEED = 2.5


def _animation(frames: np.ndarray, times: np.ndarray) -> Mission:
    """As a design tool saves it, in whole millimetres."""
    return {"animation": {"times": times.tolist(), "positions": frames.round(3).tolist()}}


def cued_show(count: int) -> Mission:
    """Walls and globes in turn. A globe spins, a wall waves like a flag, and another one travels.

    One globe has slots for only three UAVs in four.
    """
    mission = show(count, 10, HOLD) | {"horizon": SECONDS}
    via = [dict(one) for one in mission["groups"][0]["via"]]
    wall, globe = (np.array(one["positions"]) for one in via[:2])
    times = np.arange(HOLD * _FRAMES_A_SECOND + 1) / _FRAMES_A_SECOND

    spun = np.tile(globe, (len(times), 1, 1))
    flat = globe[:, :2] @ [1, 1j]
    flat = flat * np.exp(1j * _SPEED / np.abs(flat).max() * times[:, None])
    spun[..., 0], spun[..., 1] = flat.real, flat.imag
    phases = _SPEED / PITCH * times[:, None] - wall[:, 0] / (3 * PITCH)
    waving = wall + PITCH * np.sin(phases)[..., None] * [0, 1, 0]
    for index, frames in ((1, spun), (4, waving)):
        via[index] = {"assign": "any", "tolerance": 0.1} | _animation(frames, times)
    way = _SPEED * HOLD / 2
    via[8] |= {"hold": 0, "track": [[0, 0, 0, 0], [HOLD / 2, way, 0, 0], [HOLD, way, -way, 0]]}
    via[5] |= {"positions": globe[: 3 * count // 4].tolist(), "spare": "park"}

    via = [one | {"at": round(FIRST_CUE + BETWEEN_CUES * k, 1)} for k, one in enumerate(via)]
    return mission | {"groups": [mission["groups"][0] | {"via": via}]}


def slowest_near_motion(plan: mfc_planner.Plan) -> float:
    """The least median speed of the UAVs, from 2 s before a moving formation to 2 s after it."""
    assert plan.velocities is not None
    speeds, near = np.median(np.linalg.norm(plan.velocities, axis=2), 0), False
    for goals, begins, ends in stage_times(plan):
        if goals[0] and (goals[0].animation or goals[0].track):
            near |= (plan.times >= begins - 2) & (plan.times <= ends + 2)
    return float(speeds[near].min())


def measure(count: int) -> list[str]:
    """The figures of one show."""
    timed(show(20))  # Kernels are loaded on their first use.
    seconds, plan = timed(cued_show(count))
    figures = [f"{seconds:.1f} s", f"{peak_megabytes():,.0f} MB"]
    return [
        f"{count:,}",
        f"{len(plan.times) - 1:,}",
        *figures,
        f"{slowest_near_motion(plan):.2f} m/s",
    ]


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("--sizes", type=int, nargs="+", default=(100, 500), help="UAVs of each")
    arguments = options.parse_args()
    header = ["UAVs", "steps", "planned in", "peak memory", "least speed in and out"]
    rows = [isolated(measure, count) for count in arguments.sizes]
    Report(arguments.output / "cues.md").add("## Cues", table(header, rows), machine())


if __name__ == "__main__":
    main()
