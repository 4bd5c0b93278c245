"""All the layers of one mission and its plans, put together for each of the two topics."""

from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from visualization_msgs.msg import Marker

from mfc_planner.arrays import Floats
from mfc_planner.flight.lights import lights_of
from mfc_planner.flight.plan import Plan
from mfc_planner.ros.flight import MISSION, Flight, flying_at
from mfc_planner.ros.markers import routes
from mfc_planner.ros.markers.movers import MovingShapes, tracked_layers
from mfc_planner.ros.markers.places import MissionPlaces
from mfc_planner.ros.markers.snapshot import Snapshot
from mfc_planner.ros.markers.status import Caption, caption
from mfc_planner.ros.markers.style import AMBER, RED, VIOLET, Sizes
from mfc_planner.ros.markers.swarm import Crowding, SwarmLayers
from mfc_planner.ros.markers.wire import Layer, MarkerWriter, label
from mfc_planner.ros.markers.world import still_shapes, wall_heights, world_layers
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.threats import unable_to_stop

LIVE = ("uavs", "moving", "tracked", "alerts", "closest", "status")
"""The namespaces of both topics. config/swarm.rviz shows them from `markers/live` alone."""
EACH = ("names", "bubbles")
"""These have a marker for each UAV. They are live for up to `MOST_LIVE` UAVs."""
STILL = (
    *("obstacles", "maps", "clouds", "tracks", "bounds", "fence"),
    *("starts", "pads", "formations", "goals", "tolerances", "goal_shadow"),
    *("paths", "mixture", "interrupted", "preview"),
)
MOST_LIVE = 100
"""RViz handles some thousands of markers a second, even those that are switched off."""


def writer(live: bool) -> MarkerWriter:
    """For one of the topics. What moves expires, so that dead nodes leave no swarm in flight."""
    return MarkerWriter((*LIVE, *EACH, *(() if live else STILL)), (*LIVE, *EACH))


@dataclass(frozen=True)
class Plans:
    """What flies, and what has been put off."""

    flights: tuple[Flight, ...] = ()
    """The plan being flown, and after it any that are waiting for their switch."""
    interrupted: tuple[Flight, ...] = ()
    """If the last of them is a stop: the same of the mission, as it was at the stamp `since`."""
    since: int = 0


def last_chance(preview: Flight) -> float:
    """The stamp after which it can no longer be executed."""
    return preview.start if preview.message.mixture.fixed_start else np.inf


class Remarks(NamedTuple):
    """What is worked out for each report, and not for each frame."""

    caption: Caption
    crowding: Crowding
    tracked: list[Layer]


class MarkerScene:
    """It takes a while to make, and does not change after that, so two threads may draw from it.

    Args:
        mission: As it was asked for, with every obstacle that is known now.
        altitude: The z of a 2D mission.
        plans: Those that carry it out, if any.
        preview: A plan that is only shown.
        aimed: The sizes of the planner's own scenario.
    """

    def __init__(
        self,
        mission: Mission,
        altitude: float,
        plans: Plans,
        preview: Flight | None = None,
        aimed: Sizes | None = None,
    ) -> None:
        scenario = mission.scenario
        self.frame, self._dim = scenario.frame, scenario.dim
        self.valid_until = last_chance(preview) if preview else np.inf
        """After this stamp it must be made anew."""
        self._plans, self._preview, self._epoch = plans, preview, mission.epoch
        self._sizes = sizes = Sizes.of(scenario, altitude, aimed)
        self._places = MissionPlaces(scenario, sizes)
        self._swarm = SwarmLayers(scenario, sizes, self._places.pads)
        self._movers = MovingShapes(scenario.obstacles, sizes)
        self._lights = {one.plan_id: lights_of(one.plan) for one in plans.flights}
        self._unable = unable_to_stop(plans.flights[-1]) if plans.flights else []
        shown = filter(None, (*plans.flights, *plans.interrupted, preview))
        highest = max((one.plan.paths[..., -1].max() for one in shown), default=-np.inf)
        self._still = world_layers(scenario, sizes, wall_heights(scenario, sizes, highest))
        if stopped := plans.interrupted:
            self._still += routes.interrupted_layers(stopped, plans.since, sizes)
        if preview:
            added = still_shapes(mission.lacks(preview.scenario.obstacles), sizes)
            self._still += routes.preview_layers(preview.plan, sizes)
            self._still.append(Layer("preview", Marker.TRIANGLE_LIST, added, 1.0, (*VIOLET, 0.4)))

    def remarks(self, snapshot: Snapshot) -> Remarks:
        """They hold for later snapshots too, while those have the same report and UAVs."""
        text = caption(snapshot.report, snapshot.now, self._preview, self._unable)
        tracked = tracked_layers(snapshot.report.tracked.obstacles, self._dim, self._sizes)
        return Remarks(text, self._swarm.crowding(snapshot.points), tracked)

    def live(self, snapshot: Snapshot, remarks: Remarks) -> list[Layer]:
        """For `markers/live`."""
        layers = self._moving(snapshot, remarks)
        return layers + self._each(snapshot, remarks) if _is_small(snapshot) else layers

    def whole(self, snapshot: Snapshot) -> list[Layer]:
        """For `markers`."""
        flights, now, remarks = self._plans.flights, snapshot.now, self.remarks(snapshot)
        layers = [*self._still, *self._places.layers(planned=bool(flights))]
        layers += self._moving(snapshot, remarks)
        if not _is_small(snapshot):
            layers += self._each(snapshot, remarks)
        if flights:
            flights = flights[flights.index(flying_at(flights, now)) :]
            layers.append(routes.path_layer(flights, now, self._sizes))
        if flights and flights[-1].kind == MISSION:
            return layers + self._progress(flights[-1].plan, flights[-1].elapsed(now))
        return layers + self._places.formations()

    def _progress(self, plan: Plan, elapsed: float) -> list[Layer]:
        """The mixture and the formation that a mission's plan has come to."""
        times = plan.times
        left = [leg for leg in plan.legs if leg.kind == "hold" and times[leg.last] >= elapsed]
        seconds = max(elapsed - times[left[0].first], 0.0) if left else 0.0
        mixture = routes.mixture_layer(plan, elapsed, self._sizes)
        return [mixture, *self._places.formations(len(left), seconds)]

    def _lit(self, now: int, count: int) -> Floats | None:
        """The (N, 3) colours of a show's UAVs, from 0 to 1."""
        if not self._plans.flights:
            return None
        flight = flying_at(self._plans.flights, now)
        lights = self._lights[flight.plan_id]
        if lights is None or len(lights.colors) != count:
            return None
        return lights.at(flight.elapsed(now)) / 255

    def _moving(self, snapshot: Snapshot, remarks: Remarks) -> list[Layer]:
        report, now, points = snapshot
        (text, color, concerned), swarm, sizes = remarks.caption, self._swarm, self._sizes
        elapsed = (now - self._epoch) / SECOND if self._plans.flights else 0.0
        marked, size = concerned & snapshot.located, remarks.crowding.ball
        names = list(compress(report.names, marked)) if marked.any() else []
        return [
            swarm.balls(
                points, size, report.silent | (not report.watched), self._lit(now, len(points))
            ),
            self._movers.layer(elapsed),
            *remarks.tracked,
            *swarm.closest(points, remarks.crowding.closest),
            *swarm.alerts(points[marked], size, names, RED if color == RED else AMBER),
            label(
                "status",
                text,
                sizes.status_position(text.count("\n") + 1),
                sizes.text,
                (*color, 1.0),
            ),
        ]

    def _each(self, snapshot: Snapshot, remarks: Remarks) -> list[Layer]:
        located = snapshot.located
        points, names = snapshot.points[located], list(compress(snapshot.report.names, located))
        return [
            *self._swarm.names(points, remarks.crowding.ball, names),
            *self._swarm.bubbles(points, remarks.crowding.standing[located]),
        ]


def _is_small(snapshot: Snapshot) -> bool:
    return len(snapshot.points) <= MOST_LIVE
