"""The linear minimisation oracle: optimal control in the field of the present mixture.

That problem is not convex, so the oracle solves it from given starts and its answer is local.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.batch import BatchDynamics
from mfc_planner.control.costs import MARGIN, OwnCost, Penalties
from mfc_planner.control.ilqr import Cost, minimise
from mfc_planner.control.interaction import Interaction, interaction_of
from mfc_planner.control.problem import Problem
from mfc_planner.meanfield.active_set import Atoms
from mfc_planner.meanfield.sources import Sources
from mfc_planner.vehicles.expansion import Expansion
from mfc_planner.vehicles.trajectory import Trajectory

# In units, the cost of a straight trip. No detour costs as much as breaking a hard constraint.
_STIFFNESS, _ENTRY_FEE = 100.0, 100.0
# In units: a tenth of the smallest default gap.
_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class MeanField:
    """A problem, conditioned on its sources, with its hard constraints as penalties."""

    problem: Problem
    sources: Sources
    tick: Callable[[], None]
    """Runs often, and may raise."""
    solid: bool = False
    """Whether entering an obstacle costs a fee. First guesses pay none, so that they can leave."""

    @cached_property
    def dynamics(self) -> BatchDynamics:
        """The vehicle model."""
        return BatchDynamics(self.problem)

    @cached_property
    def interaction(self) -> Interaction:
        """The repulsion."""
        return interaction_of(self.problem)

    def cost(self, owners: Ints, field: Atoms | None = None, among: Floats | None = None) -> Cost:
        """The cost of trajectories of the sources `owners`.

        They feel the repulsion of the mixture `field`, or of each other with the weights `among`.
        """
        problem = self.problem
        goals, groups = self.sources.goals[owners], self.sources.groups[owners]
        stiffness = _STIFFNESS * problem.unit / problem.horizon
        length = max(problem.scales.body, problem.scales.trip / 50)
        own = OwnCost(
            problem, goals, problem.effort, problem.terminal, scenario_terms=True,
            penalties=Penalties(
                stiffness, length, goals, problem.tolerances[groups], groups=groups,
                margin=1.25 * MARGIN, fee=_ENTRY_FEE * problem.unit * self.solid,
            ),
            braking=1e6 * problem.unit * (problem.horizon / problem.scales.trip) ** 2,
        )  # fmt: skip

        def whole(states: Floats, controls: Floats, rows: Ints, out: Expansion) -> None:
            own(states, controls, rows, out)
            if problem.strength and field is not None:
                self.interaction.add_field(field.batch.states, field.weights, states, out, True)
            elif problem.strength and among is not None:
                self.interaction.add_field(states, among, states, out, False)

        return whole


def oracle(
    mean_field: MeanField, mixture: Atoms | None, starts: Trajectory, owners: Ints, iterations: int
) -> Atoms:
    """Minimise own(x) + sum_l w_l repulsion(x, x_l) over trajectories x, by iterative LQR.

    Args:
        mean_field: The costs and the dynamics.
        mixture: The atoms x_l and their weights w_l, or None for a UAV that flies alone.
        starts: B trajectories to begin from.
        owners: (B,), the source of each.
        iterations: The most for each start.

    Returns:
        The B local minima, as atoms without weight.
    """
    cost, tolerance = mean_field.cost(owners, mixture), _TOLERANCE * mean_field.problem.unit
    solution = minimise(mean_field.dynamics, cost, starts, iterations, tolerance, mean_field.tick)
    return Atoms.of(solution, owners)
