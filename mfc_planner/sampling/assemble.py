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
from mfc_planner.flight.schedule import Schedule, rounded
from mfc_planner.flight.segments import Kind, Timing, Transit
from mfc_planner.flight.shares import FEWEST_LEG_STEPS
from mfc_planner.progress import current_watch
from mfc_planner.sampling.cost import swarm_cost
from mfc_planner.sampling.realise import Paths
from mfc_planner.sampling.stretch import fits, revalued, stretched
from mfc_planner.scenario.defaults import most_steps, resolve, with_jerk
from mfc_planner.scenario.formations import cue_of, moves, stage_goals, with_cues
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
        self.mission, self.schedule, self.timing = mission, schedule, timing
        self.states = schedule.layout.first
        """(N, n), where the last piece ends."""
        self.steps: list[int] = []
        """Of each segment so far."""
        self._source, self._cost = source, 0.0
        self._pieces: list[Trajectory] = []
        self._parts: list[Leg] = []
        self._mixtures: list[Mixture] = []
        self._assignments: list[Ints] = []
        self._certificate = Certificate(None, None)

    @property
    def step(self) -> int:
        """Where the last piece ends."""
        return sum(self.steps)

    @property
    def begins(self) -> dict[int, float]:
        """When each formation so far began, in seconds, by its index in `via`."""
        schedule = self.schedule
        holds = (one for one in schedule.layout.holds.values() if one.kind == "hold")
        parts = (part for part in self._parts if part.kind == "hold")
        return {
            stage: rounded(schedule.seconds(part.first) + hold.lead(schedule.dt), 12)
            for stage, (hold, part) in enumerate(zip(holds, parts, strict=False))
        }

    @property
    def delays(self) -> dict[int, float]:
        """The seconds by which formations began after their cues, for those that did."""
        cues = [cue_of(goals) for goals in stage_goals(self.mission)]
        late = (
            (k, begins - cue) for k, begins in self.begins.items() if (cue := cues[k]) is not None
        )
        return {stage: delay for stage, delay in late if delay > self.schedule.dt / 2}

    def add(self, kind: Kind, piece: Trajectory) -> None:
        """Go on with the next segment. All those of a take-off or of a landing are one part."""
        first, last = self.step, self.step + piece.steps
        self.steps.append(piece.steps)
        if self._parts and self._parts[-1].kind == kind and kind in ("takeoff", "landing"):
            first = self._parts.pop().first
        if last > first or kind == "hold":
            self._parts.append(Leg(kind, first, last))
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
            self._mixtures.append(mixture)
            self._assignments.append(assignment)

    def plan(self) -> Plan:
        """The certified plan, once all segments are added. A breach raises `SearchFailed`."""
        layout, assignments = self.schedule.layout, self._assignments
        flown = self._joined()
        itinerary = self._itinerary(flown)
        mixtures = self._mixtures or [self._source]
        if not self._mixtures or _leaves_a_point(self.mission, self.schedule):
            first = replace(_as_flown(itinerary, flown), convergence=mixtures[0].convergence)
            mixtures, assignments = (
                [first, *mixtures[1:]],
                [np.arange(len(flown)), *assignments[1:]],
            )
        plan = _plan(self._mixture(mixtures), flown, assignments, self._cost, self._certificate)
        if layout.one_leg and is_plain(itinerary.scenario):
            return plan
        current_watch().report("certifying the whole flight")
        return _certified(replace(plan, itinerary=itinerary))

    def _joined(self) -> Trajectory:
        schedule, layout = self.schedule, self.schedule.layout
        if layout.one_leg:
            return concatenate(self._pieces)
        if schedule.horizon is None and (lacking := FEWEST_LEG_STEPS - self.step) > 0:
            assert self.states is not None
            rest = Trajectory.resting(self.timing.dynamics, self.states, lacking, schedule.dt)
            self.add(layout.segments[-1].kind, rest)
        if self.step > (self.mission.steps or most_steps(len(layout.goals))):
            raise SearchFailed("it has more steps than a plan can hold", cause=Cause.NO_ROOM)
        return concatenate(self._pieces)

    def _itinerary(self, flown: Trajectory) -> Itinerary:
        """The mission with the horizon and steps that were flown, and the jerk that was kept."""
        schedule, goals = self.schedule, self.schedule.layout.goals
        if schedule.layout.one_leg:
            mission = replace(self.mission, horizon=self._mixtures[0].scenario.horizon)
            goals = goals if has_spare_slots(mission) else self._mixtures[0].uav_goals
        else:
            mission = with_jerk(replace(self.mission, horizon=schedule.horizon))
            mission = replace(mission, horizon=schedule.seconds(flown.steps))
            mission = with_cues(mission, self._cues_as_flown())
            if isinstance(flown.dynamics, FixedWing):  # It sets out for its first leg's end.
                mission = _with_velocities(mission, flown.dynamics.velocity(flown.states[:, 0]))
        return Itinerary(resolve(replace(mission, steps=flown.steps)), goals, tuple(self._parts))

    def _cues_as_flown(self) -> dict[int, float]:
        """Those that slipped, and one for each moving formation that had none."""
        stages, delays = stage_goals(self.mission), self.delays
        return {
            k: begins
            for k, begins in self.begins.items()
            if k in delays or (cue_of(stages[k]) is None and any(g and moves(g) for g in stages[k]))
        }

    def _mixture(self, legs: list[Mixture]) -> Mixture:
        """The flight's mixture with these legs. It is the planner's own if none was stretched."""
        source = self._source
        if tuple(legs) == source.legs:
            return source
        whole = replace(legs[0], later_legs=tuple(legs[1:]), settings=source.settings)
        return replace(whole, model=source.model, mission=source.mission, schedule=source.schedule)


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
