"""A scenario as immutable values. Units are SI, and `None` means left out."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.euler import euler2mat

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.errors import InputError
from mfc_planner.scenario.pads import column_tops

if TYPE_CHECKING:
    from mfc_planner.scenario.maps import MapGeometry

Vector = tuple[float, ...]
Vectors = tuple[Vector, ...]
Color = tuple[int, int, int]
"""Red, green and blue, from 0 to 255."""
Colors = tuple[Color, ...]


def rotation_matrix(rpy: Vector) -> Floats:
    """The (3, 3) rotation by roll, pitch and yaw, about the fixed x, y and z axes in turn."""
    return np.asarray(euler2mat(*rpy, axes="sxyz"))


@dataclass(frozen=True)
class Limits:
    """Hard limits on norms and on vertical speed. `min_speed` and `turn_rate` are for a wing."""

    speed: float | None = None
    acceleration: float | None = None
    min_speed: float | None = None
    turn_rate: float | None = None
    climb_rate: float | None = None
    jerk: float | None = None
    descent_rate: float | None = None
    touchdown_rate: float | None = None
    """On descent, in the last metre above a pad."""


@dataclass(frozen=True)
class Bounds:
    """A box that holds every UAV's centre."""

    min: Vector
    max: Vector


@dataclass(frozen=True)
class Site:
    """Where the frame lies on Earth. With it, x points east, y north and z up."""

    origin: Vector
    """The WGS84 latitude and longitude of (0, 0, 0) in degrees, and its altitude in metres."""


@dataclass(frozen=True)
class Fence:
    """Simple polygons that hold at every height. Each lists its corners (x, y) once."""

    keep_in: tuple[Vectors, ...] = ()
    """Every UAV's centre stays inside all of these. There is rarely more than one."""
    keep_out: tuple[Vectors, ...] = ()
    margin: float = 0.0
    """The distance that centres keep from every edge, on top of `safety.tracking`."""


@dataclass(frozen=True)
class Safety:
    """Hard distances. Height differences are divided by `downwash` for the separation."""

    separation: float = 0.0
    clearance: float = 0.0
    downwash: float = 1.0
    min_height: float | None = None
    """A start or goal under this z is a pad, which a UAV leaves or reaches vertically."""
    pad_separation: float | None = None
    """Takes the place of `separation` for a pair of which one or both stand on a pad."""
    tracking: float = 0.0
    """The error that real UAVs may have, and that the plan leaves room for."""
    recovery: float = 0.0
    """For so many seconds, a distance that the start breaks need only keep its starting value."""
    takeoff_height: float | None = None
    """Up to this far above a listed pad, its UAV moves only vertically."""
    cruise_height: float | None = None
    """Long legs are flown at least this far above the ground."""


@dataclass(frozen=True)
class Cost:
    """Weights and shape of one UAV's own cost."""

    effort: float | None = None
    terminal: float | None = None
    obstacle: float | None = None
    margin: float | None = None
    softness: float | None = None


@dataclass(frozen=True)
class Repulsion:
    """The Gaussian interaction kernel."""

    strength: float | None = None
    width: float | None = None
    derived: bool = False
    """Whether the planner chose the strength, and not the user."""


@dataclass(frozen=True)
class Obstacle:
    """A sphere (`radius`), a box (`size`), a cylinder (`radius`, `height`) or a map (`geometry`).

    A map's geometry is already placed in the scenario's frame, and its `center` is the origin.
    """

    type: Literal["sphere", "box", "cylinder", "map"]
    center: Vector
    radius: float | None = None
    size: Vector | None = None
    height: float | None = None
    rpy: Vector | None = None
    track: Vectors | None = None
    """Rows of a time and a position, for a shape that moves. `center` is the first position."""
    geometry: "MapGeometry | None" = None

    def center_at(self, times: ArrayLike) -> Floats:
        """The centre (..., d) at `times` (...). It stands still before and after its track."""
        clock, *axes = np.array(self.track or [(0.0, *self.center)], float).T
        return np.stack([np.interp(np.asarray(times, float), clock, axis) for axis in axes], -1)

    @property
    def rotation(self) -> Floats:
        """The (d, d) matrix whose columns are the obstacle's own axes."""
        dim = len(self.center)
        return np.eye(dim) if self.rpy is None else rotation_matrix(self.rpy)[:dim, :dim]


@dataclass(frozen=True)
class Start:
    """Either a `point` with a Gaussian `spread`, or one position for each UAV.

    `velocities` and a multirotor's `accelerations`, if given, have one entry for each UAV.
    """

    point: Vector | None = None
    spread: float = 0.0
    positions: Vectors | None = None
    velocities: Vectors | None = None
    accelerations: Vectors | None = None


@dataclass(frozen=True)
class Animation:
    """Slots that move: one frame of them for each of the `times`, which rise from 0."""

    times: tuple[float, ...]
    positions: tuple[Vectors, ...]


@dataclass(frozen=True)
class Goal:
    """Either a shared `point`, or one position for each UAV. With `any` there may be more.

    The fields from `hold` on are for a formation on the way. If that moves, `positions` are its
    slots as it begins.
    """

    point: Vector | None = None
    positions: Vectors | None = None
    tolerance: float | None = None
    assign: Literal["fixed", "any"] = "fixed"
    hold: float = 0.0
    """The seconds that it stands."""
    at: float | None = None
    """Its cue: the seconds into the plan at which it begins."""
    slip: bool = False
    """Whether a cue that cannot be met is put off, and not refused."""
    animation: Animation | None = None
    track: Vectors | None = None
    """Rows of a time and an offset for all `positions`. The first row is all 0."""
    spare: Literal["park"] | None = None
    """With `park` there may be fewer positions than UAVs, and the others wait aside."""
    color: Colors | None = None
    """One for all of its slots, or one for each."""


@dataclass(frozen=True)
class Group:
    """UAVs that share one kind of start and goal."""

    count: int
    start: Start
    goal: Goal
    names: tuple[str, ...] | None = None
    limits: Limits | None = None
    """The keys that differ from the scenario's limits. `limits_of` merges the two."""
    via: tuple[Goal, ...] = ()
    """The formations on the way to the goal, in order."""
    labels: tuple[str, ...] | None = None
    """The names as they were written, where those could not name a topic or a file."""


@dataclass(frozen=True)
class Scenario:
    """One mission. Make it with `load_scenario` or `parse_scenario`, which validate it."""

    horizon: float | None
    dynamics: str
    groups: tuple[Group, ...]
    frame: str = "map"
    steps: int | None = None
    limits: Limits = Limits()
    bounds: Bounds | None = None
    safety: Safety = Safety()
    cost: Cost = Cost()
    repulsion: Repulsion = Repulsion()
    obstacles: tuple[Obstacle, ...] = ()
    axes: Literal["enu"] | None = None
    """`enu` where x is known to point east, y north and z up."""
    site: Site | None = None
    fence: Fence | None = None
    pads: Vectors = ()
    """The listed pads, in sorted order: those of `pads: true`, and any others of the site."""

    @property
    def duration(self) -> float:
        """The horizon, for code that cannot do without one."""
        if self.horizon is None:
            raise InputError("this needs a horizon, and the scenario has none yet", "horizon")
        return self.horizon

    @property
    def dim(self) -> int:
        """2 or 3."""
        start = self.groups[0].start
        return len(start.positions[0] if start.positions else start.point or ())

    @property
    def num_uavs(self) -> int:
        """The number of UAVs in all groups."""
        return sum(group.count for group in self.groups)

    @property
    def names(self) -> tuple[str, ...]:
        """Each UAV's name, in the scenario's order."""
        return tuple(
            name
            for group, rows in group_rows(self)
            for name in group.names or (f"uav_{i}" for i in range(rows.start, rows.stop))
        )

    @property
    def labels(self) -> tuple[str, ...]:
        """Each UAV's name as it was written. It may name a file, but not a topic."""
        names = self.names
        return tuple(label for g, rows in group_rows(self) for label in g.labels or names[rows])


def places_of(place: Start | Goal) -> Vectors:
    """The listed positions, or else the one shared point."""
    return place.positions or (place.point or (),)


def limits_of(scenario: Scenario, group: Group) -> Limits:
    """The limits that hold for one group: its own, and the scenario's for the other keys."""
    if group.limits is None:
        return scenario.limits
    own = {name: limit for name, limit in vars(group.limits).items() if limit is not None}
    return replace(scenario.limits, **own)


def uav_limits(scenario: Scenario, name: str) -> Floats:
    """Each UAV's limit of that name, (N,), which is infinite where it has none.

    A fixed wing without a descent rate keeps to its climb rate both ways.
    """
    own = np.array([getattr(limits_of(scenario, g), name) or np.inf for g in scenario.groups])
    limits = own[group_indices(scenario)]
    if name == "descent_rate" and scenario.dynamics == "fixed_wing":
        return np.where(np.isinf(limits), uav_limits(scenario, "climb_rate"), limits)
    return limits


def bounds_of(scenario: Scenario) -> Floats:
    """The bounds' least and greatest corners, (2, d), which are infinite without bounds."""
    bounds, everywhere = scenario.bounds, np.full(scenario.dim, np.inf)
    return np.array([bounds.min, bounds.max] if bounds else [-everywhere, everywhere], float)


def is_pad(scenario: Scenario, points: Floats) -> Flags:
    """Which of the (..., d) points lie under the least height, or in a listed pad's column."""
    return points[..., -1] < column_tops(scenario, points)


def pad_separation(safety: Safety) -> float:
    """The distance that a flying UAV keeps from one that stands."""
    return safety.separation if safety.pad_separation is None else safety.pad_separation


def calm_after(scenario: Scenario) -> float:
    """The time from which no obstacle moves any more, in seconds."""
    return max([0.0, *(o.track[-1][0] for o in scenario.obstacles if o.track)])


def shifted(scenario: Scenario, seconds: float) -> Scenario:
    """Return the scenario with its obstacles' tracks counting from `seconds` into the old plan."""
    obstacles = tuple(
        replace(o, track=tuple((row[0] - seconds, *row[1:]) for row in o.track)) if o.track else o
        for o in scenario.obstacles
    )
    return replace(scenario, obstacles=obstacles)


def group_rows(scenario: Scenario) -> list[tuple[Group, slice]]:
    """Pair each group with its rows in arrays that hold all UAVs."""
    ends = np.cumsum([group.count for group in scenario.groups]).tolist()
    return [(g, slice(end - g.count, end)) for g, end in zip(scenario.groups, ends, strict=True)]


def group_indices(scenario: Scenario) -> Ints:
    """Each UAV's group, (N,)."""
    return np.repeat(np.arange(len(scenario.groups)), [group.count for group in scenario.groups])


def downwash_scale_of(scenario: Scenario) -> Floats:
    """The (d,) factors that turn an offset between UAVs into the one that separation measures."""
    return np.array([1.0, 1.0, 1.0 / scenario.safety.downwash])[: scenario.dim]
