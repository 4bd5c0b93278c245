"""Join the pieces of a flight into one plan, and certify it whole."""

import math
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.certify import certify
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.control.problem import Problem
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.layout.lay_out import has_spare_slots, is_plain
from mfc_planner.flight.layout.places import vectors
from mfc_planner.flight.mixture import Mixture, one_atom_each
from mfc_planner.flight.plan import Itinerary, Leg, Plan
from mfc_planner.flight.schedule import FEWEST_LEG_STEPS, Schedule
from mfc_planner.flight.segments import Kind, Timing, Transit
from mfc_planner.progress import current_watch
from mfc_planner.sampling.cost import swarm_cost
from mfc_planner.sampling.realise import Paths
from mfc_planner.sampling.stretch import fits, revalued, stretched
from mfc_planner.scenario.defaults import most_steps, resolve, with_jerk
from mfc_planner.scenario.values import Goal, Scenario, group_rows
from mfc_planner.vehicles.models import FixedWing, velocities_of
from mfc_planner.vehicles.trajectory import Trajectory, concatenate


def plain_plan(mixture: Mixture, paths: Paths, assignment: Ints) -> Plan:
    """The plan of a mission that is one leg as it stands."""
    return _plan(
        mixture, paths.trajectory, [assignment], swarm_cost(paths, assignment), paths.certificate
    )


class Assembly:
    """The part of a flight that is sampled so far."""

    def __init__(
        self, source: Mixture, mission: Scenario, schedule: Schedule, timing: Timing
    ) -> None:
        self.schedule, self.timing = schedule, timing
        self.states = schedule.layout.first
        """(N, n), where the last piece ends."""
        self.steps: list[int] = []
        """Of each segment so far."""
        self._source, self._mission, self._cost = source, mission, 0.0
        self._pieces: list[Trajectory] = []
        self._parts: list[Leg] = []
        self._drawn: list[tuple[Mixture, Ints]] = []
        self._certificate = Certificate(None, None)

    def add(self, kind: Kind, piece: Trajectory) -> None:
        """Go on with the next segment. Segments of one kind in a row are reported as one part."""
        first = sum(self.steps)
        self.steps.append(piece.steps)
        if piece.steps or kind == "hold":
            begins = (
                self._parts.pop().first if self._parts and self._parts[-1].kind == kind else first
            )
            self._parts.append(Leg(kind, begins, first + piece.steps))
        self._pieces.append(piece)
        self.states = piece.states[:, -1].copy()

    def add_transit(
        self, transit: Transit, paths: Paths, mixture: Mixture, drawn: Ints, whole: Problem
    ) -> None:
        """Go on with a transit, whose flying UAVs took `paths` from the atoms `drawn`.

        `mixture` and `whole` are for all UAVs. The last atoms are those of UAVs that stand.
        """
        piece, flying = paths.trajectory, transit.flying
        if isinstance(piece.dynamics, FixedWing) and self.states is not None:
            heading = piece.dynamics.dim
            turns = np.round((self.states[:, heading] - piece.states[:, 0, heading]) / math.tau)
            piece = piece.copy()
            piece.states[..., heading] += math.tau * turns[:, None]
        if not flying.all():
            assert self.states is not None
            piece = Trajectory.resting(piece.dynamics, self.states, piece.steps, piece.dt).copy()
            piece[flying] = paths.trajectory
        self.add(transit.kind, piece)
        self._cost, self._certificate = self._cost + swarm_cost(paths, drawn), paths.certificate
        if transit.kind == "leg":
            if not fits(mixture, whole):
                mixture = revalued(stretched(mixture, whole), whole)
            assignment = np.searchsorted(mixture.sources, mixture.uav_sources)
            assignment[flying] = drawn
            self._drawn.append((mixture, assignment))

    def plan(self) -> Plan:
        """The certified plan, once all segments are added. A breach raises `SearchFailed`."""
        schedule, layout, source = self.schedule, self.schedule.layout, self._source
        if schedule.horizon is None and (lacking := FEWEST_LEG_STEPS - sum(self.steps)) > 0:
            assert self.states is not None
            rest = Trajectory.resting(self.timing.dynamics, self.states, lacking, schedule.dt)
            self.add(layout.segments[-1].kind, rest)
        steps = sum(self.steps)
        if steps > (self._mission.steps or most_steps(len(layout.goals))) and not layout.one_leg:
            raise SearchFailed(
                "the flight has more steps than a plan can hold", cause=Cause.NO_ROOM
            )
        flown = concatenate(self._pieces)
        mixtures, assignments = (
            (list(column) for column in zip(*self._drawn, strict=True)) if self._drawn else ([], [])
        )
        horizon = mixtures[0].scenario.duration if layout.one_leg else schedule.seconds(steps)
        mission = with_jerk(
            replace(self._mission, horizon=horizon if layout.one_leg else schedule.horizon)
        )
        mission = replace(mission, horizon=horizon, steps=steps)
        if isinstance(flown.dynamics, FixedWing) and not layout.one_leg:
            # It sets out for the end of its first leg, and not for its last goal.
            mission = _with_velocities(mission, flown.dynamics.velocity(flown.states[:, 0]))
        own_goals = layout.one_leg and not has_spare_slots(mission)
        goals = mixtures[0].uav_goals if own_goals else layout.goals
        itinerary = Itinerary(resolve(mission), goals, tuple(self._parts))
        if not mixtures or _leaves_a_point(mission, schedule):
            convergence = (mixtures or [source])[0].convergence
            mixtures[:1] = [replace(_as_flown(itinerary, flown), convergence=convergence)]
            assignments[:1] = [np.arange(len(flown))]
        kept = {
            name: getattr(source, name) for name in ("model", "mission", "schedule", "settings")
        }
        mixture = replace(mixtures[0], later_legs=tuple(mixtures[1:]), **kept)
        if all(a.states is b.states for a, b in zip(mixture.legs, source.legs, strict=False)):
            mixture = source if len(mixture.legs) == len(source.legs) else mixture
        plan = _plan(mixture, flown, assignments, self._cost, self._certificate)
        if layout.one_leg and is_plain(mission):
            return plan
        current_watch().report("certifying the whole flight")
        return _certified(replace(plan, itinerary=itinerary))


def _plan(
    mixture: Mixture, flown: Trajectory, drawn: list[Ints], cost: float, certificate: Certificate
) -> Plan:
    return Plan(
        mixture=mixture,
        assignment=drawn[0],
        later_assignments=tuple(drawn[1:]),
        states=flown.states,
        controls=flown.controls,
        velocities=velocities_of(flown.dynamics, flown.states, flown.controls),
        certificate=certificate,
        cost=cost,
        seconds=0.0,
    )


def _with_velocities(mission: Scenario, velocities: Floats) -> Scenario:
    groups = tuple(
        replace(group, start=replace(group.start, velocities=vectors(velocities[rows])))
        for group, rows in group_rows(mission)
    )
    return replace(mission, groups=groups)


def _leaves_a_point(mission: Scenario, schedule: Schedule) -> bool:
    """Whether the whole swarm takes off from one start distribution.

    A plan's first mixture then begins in that distribution, as in the paper, and not over it.
    """
    (group, *others), layout = mission.groups, schedule.layout
    return bool(not others and group.start.point and 0 not in layout.legs)


def _as_flown(itinerary: Itinerary, flown: Trajectory) -> Mixture:
    """The paths themselves as a mixture, up to the end of the first leg."""
    whole = itinerary.scenario
    steps = next((leg for leg in itinerary.legs if leg.kind == "leg"), itinerary.legs[-1]).last
    head = flown.cut(0, steps).copy()
    ends = head.positions[:, -1].copy()
    groups = tuple(
        replace(group, goal=Goal(positions=vectors(ends[rows])), via=())
        for group, rows in group_rows(whole)
    )
    scenario = replace(
        whole, groups=groups, horizon=whole.duration * steps / flown.steps, steps=steps
    )
    return one_atom_each(scenario, head.states, head.controls, ends)


def _certified(plan: Plan) -> Plan:
    flown = plan.trajectory
    certificate = certify(plan.scenario, flown.dynamics, flown.states, flown.controls, plan.goals)
    if not certificate.safe:
        raise SearchFailed(f"no safe flight was found: {certificate.violations[0].message}")
    return replace(plan, certificate=certificate)


def slowed(plan: Plan, mission: Scenario) -> Plan:
    """An integrator's plan flown evenly slower, so that it fills the horizon of `mission`."""
    scenario = resolve(replace(mission, steps=plan.scenario.steps))
    flown = plan.trajectory.slowed(scenario.duration / plan.trajectory.steps)
    velocities = velocities_of(flown.dynamics, flown.states, flown.controls)
    plan = replace(plan, states=flown.states, controls=flown.controls, velocities=velocities)
    return _certified(replace(plan, itinerary=Itinerary(scenario, plan.goals, plan.legs)))
