"""Tasks for some UAVs, and people who cross a swarm: the planner's own functions, without ROS.

The parts are `goals`, `shift` and `people`. By default all run. Time is simulated: each amendment
takes over after the lead that the planner node gives it, and the UAVs fly their paths exactly.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist

from benchmarks.report import Report, machine, parser, table
from mfc_planner import NoSafePlan, Plan, parse_scenario, sample, solve
from mfc_planner.arrays import Floats, norms
from mfc_planner.compiled.ahead import load_all
from mfc_planner.geometry.exact.shapes import signed_distance
from mfc_planner.planning.traffic.amend import Amendment, amend
from mfc_planner.planning.traffic.baseline import switch_time
from mfc_planner.planning.traffic.dodge import Sightings, dodge, first_threat, search_seconds
from mfc_planner.planning.traffic.tasks import UavTask
from mfc_planner.scenario.prediction import Prediction
from mfc_planner.scenario.values import Obstacle, Scenario
from mfc_planner.vehicles.limits import limit_table

# The defaults of the nodes' parameters.
MARGIN, START_DELAY = 0.25, 1.0
TASK_LEAD, DODGE_LEAD, SPREAD, HORIZON, TIMEOUT = 1.0, 0.5, 0.5, 3.0, 1.0
TICK = 0.2
"""Seconds between reports, and between a supervisor's looks at who has arrived."""
LOOKS = 10
"""Instants in each tick at which the flown distances are measured."""
PERSON = {"radius": 0.3, "height": 1.8}


def hall(starts: Floats, goals: Floats, size: Sequence[float], pillars: int = 0) -> Scenario:
    """Multirotors in a hall of that (x, y, z) size, with a row of pillars along its middle."""
    places = [[size[0] * (k + 1) / (pillars + 1), size[1] / 2, size[2] / 2] for k in range(pillars)]
    shapes = [{"type": "cylinder", "center": at, "radius": 0.4, "height": size[2]} for at in places]
    return parse_scenario(
        f"""
        version: 1
        dynamics: multirotor
        limits: {{speed: 2.0, acceleration: 3.0}}
        bounds: {{min: [0, 0, 0.5], max: {list(size)}}}
        safety: {{separation: 0.5, clearance: 0.3}}
        obstacles: {shapes}
        groups:
          - start: {{positions: {starts.tolist()}}}
            goal: {{positions: {goals.tolist()}, tolerance: 0.05}}
        """
    )


def free_place(scenario: Scenario, taken: Floats, rng: np.random.Generator) -> Floats:
    """A random place in the hall, with room to spare from obstacles and from those `taken`."""
    assert scenario.bounds
    while True:
        place = rng.uniform(np.add(scenario.bounds.min, 0.2), np.add(scenario.bounds.max, -0.2))
        clear = all(signed_distance(one, place) > 0.5 for one in scenario.obstacles)
        if clear and norms(taken - place).min(initial=np.inf) > 0.7:
            return place


def scattered(count: int, size: Sequence[float], pillars: int, rng: np.random.Generator) -> Plan:
    """A plan from random starts to random goals."""
    empty, places = hall(np.ones((1, 3)), np.ones((1, 3)), size, pillars), np.empty((0, 3))
    for _ in range(2 * count):
        places = np.vstack([places, free_place(empty, places, rng)])
    return sample(solve(hall(places[:count], places[count:], size, pillars)))


@dataclass
class Run:
    """Plans that take over from each other, and the least distances that were flown."""

    plans: list[tuple[float, Plan]]
    """Each with its start, in seconds."""
    separation: float = np.inf
    clearance: float = np.inf
    seconds: list[float] = field(default_factory=list)
    """What each amendment took to solve and to certify."""
    refusals: int = 0
    served: tuple[str, ...] = ()
    """By the last dodge."""
    busy_until: float = 0.0
    charged: bool = False
    """Whether the `seconds` count. Paths that are late are then made again, as the node does."""

    def positions(self, now: float) -> Floats:
        """(N, 3)."""
        start, plan = next((one for one in reversed(self.plans) if one[0] <= now), self.plans[0])
        return plan.trajectory.state_at(now - start)[0][:, :3]

    def fly(self, now: float, people: Callable[[float], Sequence[Obstacle]] = lambda _: ()) -> None:
        """Measure the tick that begins now."""
        for instant in now + TICK * np.arange(LOOKS) / LOOKS:
            here = self.positions(instant)
            self.separation = min(self.separation, pdist(here).min())
            for one in (*self.plans[-1][1].scenario.obstacles, *people(instant)):
                self.clearance = min(self.clearance, signed_distance(one, here).min())
        self.plans = self.plans[-20:]

    def amend(
        self, now: float, lead: float, work: Callable[[Plan, float], Amendment | None]
    ) -> bool:
        """Let what `work` makes of the last plan and a switch take over, once it is certified."""
        (start, plan), now, self.served = self.plans[-1], max(now, self.busy_until), ()
        while True:
            switch, began = switch_time(plan, now + lead - start), time.perf_counter()
            try:
                new = (amendment := work(plan, switch)) and sample(amendment.mixture)
            except NoSafePlan:
                self.refusals += 1
                return False
            if not new:
                return True
            self.seconds.append(time.perf_counter() - began)
            self.busy_until = now = now + self.seconds[-1] * self.charged
            if now + MARGIN <= start + switch:
                self.plans.append((start + switch, new))
                self.served = amendment.served if amendment else ()
                return True
            lead *= 2

    @property
    def safe(self) -> bool:
        """Whether the flown distances keep the scenario's."""
        safety = self.plans[-1][1].scenario.safety
        return min(self.separation - safety.separation, self.clearance - safety.clearance) > -1e-6


def _tasks(plan: Plan, uavs: Sequence[int], rng: np.random.Generator) -> list[UavTask]:
    taken, tasks = plan.paths[:, -1], []
    for uav in uavs:
        taken = np.vstack([taken, free_place(plan.scenario, taken, rng)])
        tasks.append(UavTask(plan.scenario.names[uav], tuple(taken[-1].tolist())))
    return tasks


def new_goals(trials: int) -> list[str]:
    """New goals for 5 of 100 UAVs in flight."""
    rng, seconds, moved = np.random.default_rng(0), [], 0
    plan = scattered(100, (24, 24, 4), 3, rng)
    for share in np.linspace(0.1, 0.9, trials + 1):
        tasks = _tasks(plan, rng.choice(100, 5, replace=False).tolist(), rng)
        began = time.perf_counter()
        amendment = amend(plan, switch_time(plan, share * plan.times[-1]), tasks)
        sample(amendment.mixture)
        seconds.append(time.perf_counter() - began)
        moved += len(amendment.rerouted) - len(tasks)
    return [
        "New goals for 5 of 100 UAVs in flight",
        f"certified in {np.median(seconds[1:]):.3f} s, and at most {max(seconds[1:]):.3f} s, in "
        f"{trials} requests. {moved} other UAVs had to make way",
    ]


def shift(count: int, seconds: float, seed: int = 0) -> tuple[Run, Floats]:
    """Give each UAV a new task whenever it arrives.

    Returns the run, and a row for each task: when it was done, the seconds from its switch to then,
    and the least seconds that the limits allow for its straight line.
    """
    rng = np.random.default_rng(seed)
    run = Run([(0.0, first := scattered(count, (14, 14, 3), 3, rng))])
    limits, goals = limit_table(first.scenario, first.trajectory.dynamics), first.goals
    given, least, log = np.zeros(count), np.full(count, first.times[-1]), []
    for now in np.arange(0, seconds, TICK):
        run.fly(now)
        here = run.positions(now)
        arrived = np.flatnonzero((norms(here - goals) <= 1e-3) & (given <= now))
        if len(arrived):
            tasks = _tasks(run.plans[-1][1], arrived.tolist(), rng)
            if run.amend(now, TASK_LEAD, lambda plan, at, tasks=tasks: amend(plan, at, tasks)):
                log += [(now, now - given[uav], least[uav]) for uav in arrived if given[uav]]
                given[arrived], goals = run.plans[-1][0], run.plans[-1][1].goals
                least[arrived] = limits.seconds(norms(goals - here), limits.speed)[arrived]
    unfinished = [(np.inf, seconds - given[uav], least[uav]) for uav in range(count)]
    return run, np.array(log + unfinished)


def long_shift(minutes: float) -> list[str]:
    """30 UAVs that are never idle."""
    run, tasks = shift(30, 60 * minutes)
    done = tasks[np.isfinite(tasks[:, 0])]
    slowness = done[:, 1].sum() / done[:, 2].sum()
    return [
        f"30 UAVs get a new task whenever they arrive, for {minutes:g} minutes",
        f"{len(done) / minutes:.0f} tasks a minute, which took {slowness:.2f} "
        f"times as long as in empty air. The worst was {(tasks[:, 1] - tasks[:, 2]).max():.1f} s "
        f"late, {run.refusals} requests were refused, and the least separation was "
        f"{run.separation:.3f} m of 0.5 m",
    ]


def walk(rng: np.random.Generator, centre: Floats, due: float, seconds: float) -> Obstacle:
    """A person at 0.5 to 1 m/s, turning by up to 45 degrees every 2 s, near `centre` when due."""
    heading, times = rng.uniform(0, 2 * np.pi), np.arange(-2, seconds + 2, 2.0)
    headings = heading + rng.uniform(-np.pi / 8, np.pi / 8, len(times))
    speeds = np.where(rng.random(len(times)) < 0.5, 1.0, rng.uniform(0.5, 1.0, len(times)))
    moves = 2 * speeds[:, None] * np.column_stack([np.cos(headings), np.sin(headings)])
    way = moves.cumsum(0) - moves[0]
    way += centre[:2] + rng.uniform(-1, 1, 2) - way[round(due / 2) + 1]
    track = np.column_stack([times, way, np.full(len(times), PERSON["height"] / 2)]).tolist()
    return Obstacle("cylinder", tuple(track[0][1:]), track=tuple(map(tuple, track)), **PERSON)


def _seen(person: Obstacle, now: float) -> Obstacle:
    return Obstacle("cylinder", tuple(person.center_at(now).tolist()), **PERSON)


def crossing(
    plan: Plan, start: float, people: Sequence[Obstacle], seconds: float, charged: bool
) -> tuple[Run, float]:
    """Let people cross a plan that begins at `start`. Also return the share of reports proven."""
    run, sightings, proven = Run([(start, plan)], charged=charged), Sightings(), []
    for now in np.arange(0, seconds, TICK):
        # A tracker knows only the past, so the velocity is that of the last tick.
        velocities = [(one.center_at(now) - one.center_at(now - TICK)) / TICK for one in people]
        sightings.add(
            Prediction(str(index), _seen(one, now), tuple(velocity), now, HORIZON, SPREAD)
            for index, (one, velocity) in enumerate(zip(people, velocities, strict=True))
        )
        current = sightings.current(now, TIMEOUT)
        while run.busy_until < now + TICK:  # Otherwise the next report comes first.
            ahead = [one.shifted(run.plans[-1][0]) for one in current]
            start, last = run.plans[-1]
            lead = DODGE_LEAD + search_seconds(last, now - start, ahead)
            run.amend(now, lead, partial(dodge, predictions=ahead, served=run.served))
            if not run.served:
                break
        proven.append(not first_threat(run.plans, current, now))
        run.fly(now, lambda instant: [_seen(one, instant) for one in people])
    return run, float(np.mean(proven))


def crossings(
    flying: bool, seeds: Sequence[int], charged: bool = False
) -> Iterator[tuple[Run, float]]:
    """Two people cross 16 UAVs that are 1 m apart, under a ceiling too low to pass over them."""
    grid = np.array([(x, y, 1.2) for x in range(4) for y in range(4)], float)
    starts, goals = grid + np.array([1.5, 6.5, 0]), grid + np.array([13.5, 6.5, 0])
    plan = sample(solve(hall(starts, goals, (20, 16, 2))))
    for seed in seeds:
        rng = np.random.default_rng(seed)
        centre = (starts + goals).mean(0) / 2 if flying else goals.mean(0)
        people, first = list[Obstacle](), starts if flying else goals
        while len(people) < 2:
            person = walk(rng, centre, 4.0 if flying else 6.0, 14.0)
            people += [person] * bool(signed_distance(_seen(person, 0.0), first).min() > 2.5)
        yield crossing(plan, START_DELAY if flying else -plan.times[-1], people, 14.0, charged)


def people_cross(trials: int) -> Iterator[list[str]]:
    """A flying and a hovering swarm."""
    for flying in (True, False):
        runs, proven = zip(*crossings(flying, range(trials), True), strict=True)
        seconds = np.concatenate([run.seconds for run in runs])
        yield [
            f"Two people cross a {'flying' if flying else 'hovering'} swarm of 16",
            f"{sum(not run.safe for run in runs)} breaches in {trials} trials. The least clearance "
            f"was {min(run.clearance for run in runs):.2f} m of 0.3 m, and {np.mean(proven):.0%} "
            f"of the reports had a proof. A dodge took {np.median(seconds):.3f} s, and at most "
            f"{seconds.max():.2f} s. {sum(run.refusals for run in runs)} failed",
        ]


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", help="goals, shift or people (all)")
    options.add_argument("--trials", type=int, default=20, help="for each row (20)")
    options.add_argument("--minutes", type=float, default=10.0, help="of the shift (10)")
    arguments = options.parse_args()
    parts = {
        "goals": lambda: [new_goals(arguments.trials)],
        "shift": lambda: [long_shift(arguments.minutes)],
        "people": lambda: list(people_cross(arguments.trials)),
    }
    if set(arguments.parts) - set(parts) or min(arguments.trials, arguments.minutes) <= 0:
        options.error("the parts are goals, shift and people, and the numbers must be positive")
    load_all()
    conditions = machine()
    rows = [row for name in arguments.parts or parts for row in parts[name]()]
    Report(arguments.output / "supervision.md").add(
        "## Tasks and people", table(["work", "measured"], rows), conditions
    )


if __name__ == "__main__":
    main()
