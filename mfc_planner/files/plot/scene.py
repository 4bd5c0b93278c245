"""What every kind of plot shows, cut down to what can be seen."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgb

from mfc_planner.arrays import Floats, Ints
from mfc_planner.files.plot.sampled import Drawable
from mfc_planner.files.plot.scenery import Scenery, make_scenery
from mfc_planner.files.summary import counted, leg_names
from mfc_planner.flight.lights import Lights, lights_of
from mfc_planner.flight.mixture import Convergence
from mfc_planner.flight.plan import Plan
from mfc_planner.scenario.values import group_indices, is_pad

MOST_LINES = 400
MOST_LINE_POINTS = 300
_MOST_ATOMS = 1000  # of one leg: the heaviest
_SHADES = 15
MIXTURE = "#38bdf8"
MOVING_OBSTACLE = "#f97316"
BANDS = {"takeoff": "#e5e7eb", "hold": "#fef3c7", "landing": "#e5e7eb"}
"""The colours behind those parts of a flight in a chart."""
INK, MUTED, OBSTACLE, ACCENT, ALERT = "#1f2937", "#6b7280", "#94a3b8", "#2563eb", "#dc2626"


def spread_indices(count: int, most: int) -> Ints:
    """At most `most` indices, evenly spaced, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


class SimulatedFlight(NamedTuple):
    """A simulated flight: (N, P, d) positions at P times, and the worst tracking error at each."""

    times: Floats
    positions: Floats
    errors: Floats


class FlightPart(NamedTuple):
    """A take-off, a leg, a formation or a landing, between two times."""

    name: str
    kind: str
    start: float
    end: float


class LegMixture(NamedTuple):
    """One leg's mixture, between the two times of the flight at which it is flown."""

    start: float
    end: float
    atoms: Floats
    """(K, S+1, d) positions, the heaviest first."""
    shares: Floats
    """(K,), each atom's weight over that of the heaviest."""

    def at(self, time: float) -> Floats:
        """The atoms' (K, d) positions."""
        times = np.linspace(self.start, self.end, self.atoms.shape[1])
        return _interpolated(times, self.atoms, time)


def _interpolated(times: Floats, positions: Floats, time: float) -> Floats:
    """The (N, d) positions on the straight lines through (N, P, d) samples at (P,) times."""
    place = np.interp(time, times, np.arange(len(times)))
    before, after = positions[:, int(place)], positions[:, int(np.ceil(place))]
    return before + place % 1 * (after - before)


@dataclass(frozen=True, eq=False)
class Scene:
    """A plan, and maybe how it was flown, in the coordinates of its scenery."""

    plan: Drawable
    scenery: Scenery
    colors: Floats
    """(N, 3), RGB from 0 to 1."""
    traced: Ints
    """The UAVs whose paths are drawn. All UAVs are drawn as dots."""
    flown: SimulatedFlight | None = None
    lights: Lights | None = None

    def colors_at(self, time: float) -> Floats:
        """The (N, 3) colours of the UAVs' dots: their lights, if they have any."""
        return self.lights.at(time) / 255 if self.lights else self.colors

    def dot_edges(self, size: float) -> dict[str, Any]:
        """Matplotlib's options for the edges of such dots. A white light needs one to be seen."""
        return {"edgecolors": INK, "linewidths": np.sqrt(size) / 16 * bool(self.lights)}

    @property
    def solves(self) -> list[Convergence]:
        """How each leg's solve went. Other tools' paths have none."""
        legs = self.plan.mixture.legs if isinstance(self.plan, Plan) else ()
        return [leg.convergence for leg in legs]

    @property
    def dim(self) -> int:
        return self.plan.scenario.dim

    @property
    def duration(self) -> float:
        return float((self.flown or self.plan).times[-1])

    @property
    def parts(self) -> list[FlightPart]:
        """The parts of a flight that has more than one."""
        legs, times = self.plan.legs, self.plan.times.tolist()
        if len(legs) == 1 or not isinstance(self.plan, Plan):
            return []
        named = zip(leg_names(self.plan), legs, strict=True)
        return [
            FlightPart(name, leg.kind, times[leg.first], times[leg.last]) for name, leg in named
        ]

    @cached_property
    def mixtures(self) -> list[LegMixture]:
        """Each leg's mixture. It ends with its leg, which may begin with a wait."""
        plan, found = self.plan, []
        if not isinstance(plan, Plan):
            return []
        legs = [leg for leg in plan.legs if leg.kind == "leg"] or plan.legs[-1:]
        # A plan file of an older format holds only the first mixture.
        for leg, mixture in zip(legs, plan.mixture.legs, strict=False):
            end, heaviest = float(plan.times[leg.last]), np.argsort(-mixture.weights)[:_MOST_ATOMS]
            atoms = mixture.atoms[heaviest] - self.scenery.origin
            shares = mixture.weights[heaviest] / mixture.weights.max()
            found.append(LegMixture(max(end - mixture.scenario.duration, 0), end, atoms, shares))
        return found

    def mixture_at(self, time: float) -> LegMixture | None:
        """The mixture that is flown at a time, if any. Where two meet, it is the one that ends."""
        return next((m for m in self.mixtures if m.start - 1e-9 <= time <= m.end + 1e-9), None)

    @property
    def title(self) -> str:
        scenario = self.plan.scenario
        parts = [counted(scenario.num_uavs, "UAV"), f"{scenario.duration:.3g} s"]
        if formations := len(scenario.groups[0].via):
            parts.append(counted(formations, "formation"))
        if scenario.obstacles:
            parts.append(counted(len(scenario.obstacles), "obstacle"))
        if not isinstance(self.plan, Plan):
            return f"{', '.join(parts)}: {self.plan.verdict}"
        return ", ".join([*parts, scenario.dynamics.replace("_", " ")])

    @property
    def note(self) -> str:
        """Says what is left out."""
        parts = []
        if len(self.traced) < len(self.colors):
            parts.append(f"the paths of {len(self.traced)} UAVs")
        if self.scenery.shown < len(self.plan.scenario.obstacles):
            parts.append(counted(self.scenery.shown, "nearby obstacle"))
        if self.scenery.maps and self.dim == 3:
            parts.append("the map up to the top of the flight")
        if self.plan.scenario.fence and not len(self.scenery.fence):
            parts.append("none of the fence, which is far away")
        return f"Shown: {' and '.join(parts)}" if parts else ""

    @property
    def axis_labels(self) -> list[str]:
        origin = self.scenery.origin
        shifts = (f" {'-' if x > 0 else '+'} {abs(x):,.0f}" if x else "" for x in origin)
        axes = ("east", "north", "up") if self.plan.scenario.site else "xyz"
        return [f"{axis}{shift} (m)" for axis, shift in zip(axes, shifts, strict=False)]

    def lines(self, points: int = MOST_LINE_POINTS, *, flown: bool = False) -> Floats:
        """The (L, P, d) paths of the traced UAVs, as planned or as `flown`."""
        paths = self.flown.positions if flown and self.flown else self.plan.paths
        steps = spread_indices(paths.shape[1], points)
        return paths[self.traced[:, None], steps] - self.scenery.origin

    def pads(self) -> Floats:
        """Each UAV's first and last position, (2, N, d), or infinity where that is no pad."""
        ends = self.plan.paths[:, [0, -1]].swapaxes(0, 1)
        on_pad = is_pad(self.plan.scenario, ends)
        return np.where(on_pad[..., None], ends - self.scenery.origin, np.inf)

    def traced_pads(self) -> Floats:
        """The distinct pads of the traced UAVs, (P, d)."""
        pads = self.pads()[:, self.traced]
        return np.unique(pads[np.isfinite(pads[..., 0])], axis=0)

    def formations(self) -> Floats:
        """Where the UAVs stand in each formation on the way, (F, N, d)."""
        steps = [leg.first for leg in self.plan.legs if leg.kind == "hold"]
        return self.plan.paths[:, steps].swapaxes(0, 1) - self.scenery.origin

    def goals(self) -> Floats:
        """The distinct goals of the traced UAVs, (G, d)."""
        return np.unique(self.plan.goals[self.traced], axis=0) - self.scenery.origin

    def positions(self, time: float) -> Floats:
        """Where the UAVs are, (N, d): as flown if they were, and otherwise as planned."""
        if self.flown is None:
            return self.planned(time)
        return _interpolated(self.flown.times, self.flown.positions, time) - self.scenery.origin

    def planned(self, time: float) -> Floats:
        """The (N, d) positions, on the cubic through the steps where there are velocities."""
        time = min(time, self.plan.scenario.duration)
        paths, velocities, dt = self.plan.paths, self.plan.velocities, self.plan.times[1]
        step = min(int(time / dt), paths.shape[1] - 2)
        s, chord = time / dt - step, paths[:, step + 1] - paths[:, step]
        points = paths[:, step] - self.scenery.origin + s * chord
        if velocities is None:
            return points
        first, last = (dt * velocities[:, k] - chord for k in (step, step + 1))
        return points + s * (1 - s) * ((1 - s) * first - s * last)


def _colors(plan: Drawable) -> Floats:
    """One hue for each of a few groups. Otherwise neighbours get similar colours."""
    scenario = plan.scenario
    if 1 < len(scenario.groups) <= 10:
        hues = colormaps["tab10"](np.arange(len(scenario.groups)))[:, :3]
        return hues[group_indices(scenario)]
    rank = np.arange(scenario.num_uavs)
    if scenario.groups[0].start.point:
        middle = plan.paths[:, len(plan.times) // 2]
        middle = middle - middle.mean(axis=0)
        rank = np.argsort(np.argsort(middle @ np.linalg.eigh(middle.T @ middle)[1][:, -1]))
    shade = np.round(rank / max(rank.max(), 1) * _SHADES) / _SHADES
    return colormaps["plasma"](0.05 + 0.8 * shade)[:, :3]


def make_scene(plan: Drawable, flown: SimulatedFlight | None = None) -> Scene:
    """Choose the view, the colours, and the paths and obstacles to draw."""
    # A seeded draw, since an even stride could fall in step with the rows of a grid.
    traced = np.sort(np.random.default_rng(0).permutation(len(plan.paths))[:MOST_LINES])
    lights = lights_of(plan) if isinstance(plan, Plan) else plan.lights
    # Beside lights, any other colour would be taken for one.
    colors = np.tile(to_rgb(OBSTACLE), (len(plan.paths), 1)) if lights else _colors(plan)
    return Scene(plan, make_scenery(plan), colors, traced, flown, lights)
