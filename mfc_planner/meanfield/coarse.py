"""Frank-Wolfe's early iterations on a coarse grid of time, as in multigrid.

They find how many atoms take which ways, and a few steps show that as well as many do. What the
coarse grid misses lasts only a step or two, and a few Newton steps on the fine one supply it.
"""

from dataclasses import replace

from mfc_planner.control.problem import Problem
from mfc_planner.meanfield.active_set import Atoms
from mfc_planner.meanfield.lift import lowered
from mfc_planner.meanfield.methods import Corrective, Method
from mfc_planner.vehicles.spline import regridded
from mfc_planner.vehicles.trajectory import Trajectory

# A seventh of the steps gives as low a J as a fifth. Under the second number, turns are lost.
_COARSER, _FEWEST_STEPS = 7, 20
# A grid with fewer steps than this is too near that one to pay for the change.
_WORTH_COARSENING = 100
# The fine grid moves every atom again. A third iteration here costs a tenth more, for 0.1% of J.
_ORACLE_ITERATIONS = 2


def can_coarsen(method: Method) -> bool:
    """Whether the mixture must grow to many atoms, and they are smooth enough for few steps."""
    problem = method.problem
    grows = isinstance(method, Corrective) and problem.strength > 0 and method.routes is None
    return grows and problem.linear and problem.steps >= _WORTH_COARSENING


def coarsened(method: Method, atoms: Atoms) -> tuple[Method, Atoms]:
    """The same method and mixture on fewer steps."""
    fine = method.problem
    steps = max(fine.steps // _COARSER, _FEWEST_STEPS)
    problem = lowered(Problem(replace(fine.scenario, steps=steps), fine.model))
    problem.model = fine.model  # It is lowered already.
    coarse = Corrective(replace(method.mean_field, problem=problem), method.rng)
    coarse.oracle_iterations = _ORACLE_ITERATIONS
    return coarse, next(coarse.moved(on_grid_of(coarse, atoms), atoms.sources, atoms.weights))


def on_grid_of(method: Method, atoms: Atoms) -> Trajectory:
    """The atoms' curves on the steps of a method."""
    problem, batch = method.problem, atoms.batch
    return regridded(batch.states, batch.dt, problem.dynamics, problem.steps, problem.dt)
