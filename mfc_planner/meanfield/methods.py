"""The variants of Frank-Wolfe: how each begins, asks the oracle, and updates the mixture."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.joint import descend
from mfc_planner.meanfield.active_set import Atoms
from mfc_planner.meanfield.guesses import along_roadmap, bent_lines, blocked_sources, perturbed
from mfc_planner.meanfield.oracle import MeanField, oracle
from mfc_planner.meanfield.weights import frank_wolfe_step, fully_corrective
from mfc_planner.vehicles.trajectory import Trajectory

# This share of the oracle's starts is borrowed from one of a source's so many nearest.
_BORROWED, _NEIGHBOURS = 0.4, 16
# In units: the most by which moving all atoms at once may raise the cost of one.
_SLACK = 1e-2
# The roadmap gives about so many routes in all, and at most so many to one source.
_ROUTES, _ROUTES_EACH = 96, 4
# A source of one UAV cannot divide. A second route saves it 2% of effort, and more save nothing.
_LONE_ROUTES = 2


class Method:
    """What the variants share. Generators yield every mixture that is fit to return."""

    source_budget: int
    iterations: int
    """The default number of iterations."""

    def __init__(self, mean_field: MeanField, rng: np.random.Generator) -> None:
        self.mean_field, self.problem, self.rng = mean_field, mean_field.problem, rng
        self.masses = mean_field.sources.masses
        self.routes: Atoms | None = None
        """Trajectories along the roadmap, which later iterations start from again."""
        self.everyone = np.arange(len(self.masses))

    def begin(self) -> Iterator[Atoms]:
        """Make a first mixture."""
        raise NotImplementedError

    def propose(self, atoms: Atoms) -> Atoms:
        """Ask the oracle for at least one new atom of each source."""
        raise NotImplementedError

    def update(self, atoms: Atoms, found: Atoms, iteration: int) -> Iterator[Atoms]:
        """Take in what the oracle found."""
        raise NotImplementedError

    def moved(
        self, batch: Trajectory, owners: Ints, weights: Floats, passes: int = 0
    ) -> Iterator[Atoms]:
        """Yield the trajectories as a mixture, and then ever better ones by moving them all."""
        cost, slack = self.mean_field.cost(owners, among=weights), _SLACK * self.problem.unit
        for solution in descend(self.mean_field.dynamics, cost, batch, weights, passes, slack):
            yield Atoms.of(solution, owners, weights)

    def resume(
        self, batch: Trajectory, owners: Ints, weights: Floats, passes: int, enough: float = 0.0
    ) -> Iterator[Atoms]:
        """Settle the given trajectories, and search for routes where they cannot get through.

        Settling ends after `passes`, or with a pass that gains less than `enough` times J.
        """
        before = np.inf
        for atoms in self.moved(batch, owners, weights, passes):
            yield atoms
            if 0 < before - atoms.objective < enough * atoms.objective:
                break
            before = atoms.objective
        self.mean_field = replace(self.mean_field, solid=True)
        if self.problem.pierces(atoms.batch.states).any():
            yield (atoms := next(self.moved(atoms.batch, owners, weights)))
        if len(blocked := blocked_sources(self.mean_field, atoms.batch, owners)):
            lone = len(self.masses) >= self.problem.scenario.num_uavs
            each = int(np.clip(_ROUTES // len(blocked), 1, _LONE_ROUTES if lone else _ROUTES_EACH))
            starts = along_roadmap(self.mean_field, blocked, each, self.rng)
            self.routes = oracle(self.mean_field, None, starts, blocked.repeat(each), 25)
            best = self.routes[self.routes.cheapest()]
            best = replace(best, weights=self.masses[best.sources])
            atoms = atoms[~np.isin(owners, blocked)].joined(best)
            yield next(self.moved(atoms.batch, atoms.sources, atoms.weights))

    def _starts(self, atoms: Atoms, owners: Ints) -> Trajectory:
        """Perturbed copies of atoms and roadmap routes: the sources' own, or a neighbour's."""
        problem, routes, count = self.problem, self.routes, len(owners)
        pool = atoms if routes is None else atoms.joined(routes)
        odds = np.where(pool.weights > 0, pool.weights, 0.1 * self.masses[pool.sources])
        order = np.argsort(pool.sources, kind="stable")
        edges = np.r_[0.0, np.bincount(pool.sources, odds).cumsum()]
        # A neighbour may know a better side of an obstacle.
        sources = self.mean_field.sources
        trips = np.hstack([sources.states[:, : problem.dim], sources.goals])
        near = cKDTree(trips).query(trips, range(1, min(_NEIGHBOURS, len(trips)) + 1))[1]
        neighbours = near[owners, self.rng.integers(near.shape[1], size=count)]
        lenders = np.where(self.rng.random(count) < _BORROWED, neighbours, owners)
        marks = edges[lenders] + self.rng.uniform(1e-6, 1 - 1e-6, count) * np.diff(edges)[lenders]
        parents = order[np.searchsorted(odds[order].cumsum(), marks)]
        reach = min(problem.width, problem.scales.trip / 10) / (1 if routes is None else 3)
        sway = reach * self.rng.choice([0.5, 1.0, 2.0], count)
        return perturbed(self.mean_field, pool.batch[parents], lenders, owners, sway, self.rng)


class Vanilla(Method):
    """The paper's algorithm: one atom a source and iteration, with steps of 2 / (k + 2)."""

    source_budget = 24
    iterations = 50
    _STARTS = 8

    def begin(self) -> Iterator[Atoms]:
        straight = bent_lines(self.mean_field, self.everyone, self.problem.scales.body, self.rng)
        yield next(self.moved(straight, self.everyone, self.masses))
        alone = oracle(self.mean_field, None, straight, self.everyone, 20)
        yield from self.resume(alone.batch, self.everyone, self.masses, 0)

    def propose(self, atoms: Atoms) -> Atoms:
        owners = np.repeat(self.everyone, max(self._STARTS // len(self.masses), 2))
        starts = self._starts(atoms, owners)
        if self.routes is None:
            fresh = np.arange(1, len(owners), 2)
            starts[fresh] = bent_lines(
                self.mean_field, owners[fresh], self.problem.scales.cloud, self.rng
            )
        found = oracle(self.mean_field, atoms, starts, owners, 20)
        return found[found.cheapest()]

    def step_size(self, iteration: int) -> float | None:
        """The first mixture counts as step 0, whose size is 1."""
        return 2 / (iteration + 2)

    def update(self, atoms: Atoms, found: Atoms, iteration: int) -> Iterator[Atoms]:
        size = self.step_size(iteration)
        yield frank_wolfe_step(self.mean_field.interaction, atoms, found, self.masses, size)


class LineSearch(Vanilla):
    """The same, with the best step along each direction."""

    def step_size(self, iteration: int) -> float | None:
        return None


class Corrective(Method):
    """Adds many atoms a round, optimises all weights, prunes, and moves the atoms that remain."""

    source_budget = 64
    iterations = 6
    oracle_iterations = 3
    _FIRST, _GROWTH, _MOST = 64, 0.6, 640
    _MOVES = 6

    def _owners(self, count: int) -> Ints:
        """About `count` sources in proportion to their masses, each at least once."""
        return np.repeat(self.everyone, np.maximum(np.round(count * self.masses), 1).astype(int))

    def begin(self) -> Iterator[Atoms]:
        owners = self._owners(self._FIRST if self.problem.strength else 4)
        weights = (self.masses / np.bincount(owners))[owners]
        sway = min(self.problem.scales.cloud, 3 * self.problem.width) / np.sqrt(len(self.masses))
        batch = bent_lines(self.mean_field, owners, sway, self.rng)
        if not self.problem.linear:
            yield next(self.moved(batch, owners, weights))
            batch = oracle(self.mean_field, None, batch, owners, 2).batch
        yield from self.resume(batch, owners, weights, self._MOVES)

    def propose(self, atoms: Atoms) -> Atoms:
        room = min(self._GROWTH * len(atoms), self._MOST - len(atoms))
        owners = self._owners(int(max(room, self._FIRST / 2)))
        starts = self._starts(atoms, owners)
        found = oracle(self.mean_field, atoms, starts, owners, self.oracle_iterations)
        return (
            found if room > self._FIRST / 2 or len(atoms) < self._FIRST else found[found.cheapest()]
        )

    def update(self, atoms: Atoms, found: Atoms, iteration: int) -> Iterator[Atoms]:
        tolerance = 1e-4 * self.problem.unit
        atoms = fully_corrective(
            self.mean_field.interaction, atoms.joined(found), self.masses, tolerance
        )
        yield atoms
        yield from self.moved(atoms.batch, atoms.sources, atoms.weights, self._MOVES)


METHODS: dict[str, type[Method]] = {
    "corrective": Corrective,
    "vanilla": Vanilla,
    "line_search": LineSearch,
}
