"""The linear minimisation oracle: optimal control in the field of the present mixture.

That problem is not convex, so the oracle solves it from several starts and its answer is local.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.costs import MARGIN, OwnCost, Penalties
from mfc_planner.control.follow import blend, follow, progress_profile
from mfc_planner.control.ilqr import Cost, Solution, minimise
from mfc_planner.control.interaction import interaction_of
from mfc_planner.control.joint import descend
from mfc_planner.control.motion import Motion
from mfc_planner.control.problem import Problem
from mfc_planner.geometry.roadmap import find_routes, lengths_along, resample
from mfc_planner.meanfield.active_set import Atoms
from mfc_planner.meanfield.sources import Sources
from mfc_planner.vehicles.expansion import Expansion
from mfc_planner.vehicles.trajectory import Trajectory

_STIFFNESS, _FEE = 100.0, 100.0
_WAVES = 4
_SLACK = 1e-2


class Oracle:
    """Finds trajectories for the sources of one problem. `tick` runs often, and may raise."""

    def __init__(
        self, problem: Problem, sources: Sources, rng: np.random.Generator, tick: Callable[[], None]
    ) -> None:
        self.problem, self.sources, self.rng, self.tick = problem, sources, rng, tick
        self.motion, self.interaction = Motion(problem), interaction_of(problem)
        self.unit = problem.unit
        self.guarded = False
        """Whether entering an obstacle costs a fee. First guesses are spared, to move freely."""
        self.routes: Atoms | None = None
        """Trajectories along the roadmap, which later rounds start from again."""

    def cost(self, owners: Ints, field: Atoms | None = None, among: Floats | None = None) -> Cost:
        """The cost of trajectories of these sources: alone, in a field, or in their own."""
        problem = self.problem
        goals, groups = self.sources.goals[owners], self.sources.groups[owners]
        stiffness = _STIFFNESS * self.unit / problem.horizon
        length = max(problem.scales.body, problem.scales.trip / 50)
        own = OwnCost(
            problem, goals, problem.effort, problem.terminal, scenario_terms=True,
            penalties=Penalties(
                stiffness, length, goals, problem.tolerances[groups], groups=groups,
                margin=1.25 * MARGIN, fee=_FEE * self.unit if self.guarded else 0.0,
            ),
            braking=1e6 * self.unit * (problem.horizon / problem.scales.trip) ** 2,
        )  # fmt: skip

        def whole(states: Floats, controls: Floats, rows: Ints, out: Expansion) -> None:
            own(states, controls, rows, out)
            if problem.strength and field is not None:
                self.interaction.add_field(field.batch.states, field.weights, states, out, True)
            elif problem.strength and among is not None:
                self.interaction.add_field(states, among, states, out, False)

        return whole

    def solve(
        self, start: Trajectory, owners: Ints, field: Atoms | None, iterations: int
    ) -> Solution:
        """Run the optimal control solver from each of `start`."""
        cost = self.cost(owners, field)
        return minimise(self.motion, cost, start, iterations, 1e-4 * self.unit, self.tick)

    def move(self, atoms: Atoms, passes: int) -> Iterator[Atoms]:
        """Yield ever better mixtures, by moving all atoms at their present weights."""
        cost = self.cost(atoms.sources, among=atoms.weights)
        for solution in descend(
            self.motion, cost, atoms.batch, atoms.weights, passes, _SLACK * self.unit
        ):
            yield Atoms.of(solution, atoms.sources, atoms.weights)

    def straight(self, owners: Ints, sway: float) -> Trajectory:
        """Trajectories from the sources to their goals, bent at random by about `sway` metres."""
        problem, first = self.problem, self.sources.states[owners]
        starts = first[:, None, : problem.dim]
        trips = self.sources.goals[owners, None] - starts
        shares = progress_profile(problem, np.linalg.norm(trips[:, 0], axis=1))
        guides = starts + shares[..., None] * trips + self._waves(np.full(len(owners), sway))
        guides[..., :2] += np.sin(np.pi * shares)[..., None] * self._keeping_right()[owners, None]
        return follow(problem, first, np.clip(guides, *problem.bounds), problem.horizon / 40)

    def _keeping_right(self) -> Floats:
        """Each source's level swerve, (C, 2). Crossing traffic that all keeps right cannot jam."""
        trips = self.sources.goals[:, :2] - self.sources.states[:, :2]
        across = trips - (self.sources.masses[:, None] * trips).sum(0)
        scales = self.problem.scales
        return across[:, ::-1] * [1, -1] * scales.cloud / scales.trip

    def shaken(self, batch: Trajectory, lenders: Ints, owners: Ints, sway: Floats) -> Trajectory:
        """Trajectories of the sources `lenders`, shifted to `owners` and bent by about `sway`."""
        problem, paths = self.problem, batch.states[..., : self.problem.dim]
        first, goals = self.sources.states[owners], self.sources.goals
        at_start, at_end = first[:, : problem.dim] - paths[:, 0], goals[owners] - goals[lenders]
        guides = paths + blend(problem, paths, at_start, at_end) + self._waves(sway)
        return follow(problem, first, guides, problem.horizon / 40, batch.controls)

    def _waves(self, sway: Floats) -> Floats:
        """Smooth random offsets, (B, S+1, d), that vanish at both ends."""
        problem, orders = self.problem, np.arange(1, _WAVES + 1)
        share = problem.times / problem.horizon
        shapes = np.sin(np.pi * orders[:, None] * share) / orders[:, None] ** 2
        if problem.order > 1:
            shapes *= np.sin(np.pi * share)
        sizes = self.rng.normal(size=(len(sway), _WAVES, problem.dim))
        sizes[1::2] = -sizes[:-1:2]  # In mirrored pairs, so that no side is favoured by chance.
        sizes *= sway[:, None, None]
        sizes *= np.minimum((problem.bounds[1] - problem.bounds[0]) / (6 * sway.max()), 1.0)
        return np.einsum("bwi,wk->bki", sizes, shapes)

    def stuck(self, batch: Trajectory, owners: Ints) -> Ints:
        """The sources for which most trajectories graze an obstacle or end in a dead end."""
        problem, ends = self.problem, batch.states[:, -1, : self.problem.dim]
        least = 0.75 * problem.scenario.safety.clearance
        sight = problem.obstacles.probe(ends, self.sources.goals[owners], problem.scales.body)
        hidden = sight[:, 0] < problem.obstacles.skin * problem.scenario.safety.clearance
        bad = problem.obstacles.closer_than(batch.states, problem.dim, least) | hidden
        return np.flatnonzero(np.bincount(owners, bad) > 0.75 * np.bincount(owners))

    def search(self, owners: Ints) -> Atoms:
        """Find routes for these sources on a roadmap, and optimise along them."""
        problem, first = self.problem, self.sources.states[owners]
        each, guides = int(np.clip(96 // len(owners), 1, 4)), []
        ends = first[:, : problem.dim], self.sources.goals[owners]
        for route in find_routes(problem.space, *ends, problem.reach, each, self.rng):
            marks = lengths_along(route)
            shares = progress_profile(problem, marks[-1:])[0]
            guides.append(resample(route, marks, shares * marks[-1]))
        owners = np.repeat(owners, each)
        lag = problem.dt if problem.linear else problem.horizon / 40
        start = follow(problem, self.sources.states[owners], np.array(guides), lag)
        self.routes = Atoms.of(self.solve(start, owners, None, 25), owners)
        return self.routes
