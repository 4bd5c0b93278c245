"""Random flights of every model, and their distances by dense sampling, without the solver."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from mfc_planner.certificate.certify import certify
from mfc_planner.scenario.reading.read import parse_scenario
from mfc_planner.scenario.values import Goal, Group, Safety, Scenario, Start
from mfc_planner.vehicles.custom import Model, dynamics_of
from mfc_planner.vehicles.dynamics import Dynamics, Limit
from mfc_planner.vehicles.trajectory import Trajectory

KINDS = ("single_integrator", "double_integrator", "multirotor", "fixed_wing", "custom")


class Rover(Dynamics):
    """Position, heading and speed, steered by acceleration and turn rate. It can climb in 3D."""

    def __init__(self, dim):
        self.dim, self.state_size, self.control_size = dim, dim + 2, dim
        self.limits = (
            Limit("speed", "state", dim + 1, dim + 2, 4.0),
            Limit("steering", "control", 1, 2, 1.0),
        )

    def derivative(self, states, controls):
        heading, speed = states[..., -2:-1], states[..., -1:]
        parts = [speed * np.cos(heading), speed * np.sin(heading), controls[..., 2:]]
        return np.concatenate([*parts, controls[..., 1:2], controls[..., :1]], axis=-1)

    def peak_acceleration(self, states, controls, dt):
        fastest = np.abs(states[..., -1]) + dt * np.abs(controls[..., 0])
        return np.hypot(controls[..., 0], fastest * controls[..., 1])

    def initial_state(self, positions, velocities, goals, horizon):
        return np.column_stack([positions, 0 * positions[:, 0], 2 + 0 * positions[:, 0]])


@dataclass(frozen=True)
class Flight:
    scenario: Scenario
    model: Model
    states: np.ndarray
    controls: np.ndarray

    @property
    def dynamics(self):
        return dynamics_of(self.scenario, self.model)

    @property
    def paths(self):
        return self.states[..., : self.scenario.dim]

    @property
    def goals(self):
        return np.concatenate([group.goal.positions for group in self.scenario.groups])

    @property
    def trajectory(self):
        dt = self.scenario.horizon / self.scenario.steps
        return Trajectory(self.dynamics, self.states, self.controls, dt)

    def under(self, **changes):
        return replace(self, scenario=replace(self.scenario, **changes))

    def certify(self):
        return certify(self.scenario, self.dynamics, self.states, self.controls, self.goals)

    def grouped(self, **changes):
        """The same flight, with those fields of its only group changed."""
        return self.under(groups=(replace(self.scenario.groups[0], **changes),))

    def broken(self):
        return {violation.constraint: violation.uavs for violation in self.certify().violations}

    def times(self, each=200):
        """The times of `samples`."""
        steps = np.add.outer(np.linspace(0, 1, each + 1), np.arange(self.scenario.steps))
        return np.tile(steps.ravel(), 2) * self.scenario.horizon / self.scenario.steps

    def samples(self, each=200):
        """Positions (T, N, d) on the true curves, and as many on the straight lines."""
        dt, dim = self.scenario.horizon / self.scenario.steps, self.scenario.dim
        shares = np.linspace(0, 1, each + 1)
        curves = [self.dynamics.step(self.states[:, :-1], self.controls, s * dt) for s in shares]
        lines = [self.paths[:, :-1] + s * np.diff(self.paths, axis=1) for s in shares]
        both = np.concatenate([np.array(curves)[..., :dim], lines])
        return both.swapaxes(1, 2).reshape(-1, len(self.states), dim)


def flown(kind, starts, controls, horizon, velocities=None, tolerance=0.05, **keys):
    """Roll `controls`, (N, S, m), out from `starts`, and put each goal where its UAV ends."""
    starts, controls = np.array(starts, float), np.array(controls, float)
    start = {"positions": starts} | ({} if velocities is None else {"velocities": velocities})
    group = {"start": start, "goal": {"positions": starts, "tolerance": tolerance}}
    text = {"version": 1, "horizon": horizon, "steps": controls.shape[1], "dynamics": kind}
    text |= keys | {"groups": [group]}
    model = Model(dynamics=Rover(starts.shape[1]) if kind == "custom" else None)
    dynamics = dynamics_of(parse_scenario(text), model)
    moving = np.zeros_like(starts) if velocities is None else np.array(velocities, float)
    states = [dynamics.initial_state(starts, moving, starts, horizon)]
    for control in controls.swapaxes(0, 1):
        states.append(dynamics.step(states[-1], control, horizon / controls.shape[1]))
    group["goal"]["positions"] = states[-1][:, : starts.shape[1]]
    return Flight(parse_scenario(text), model, np.stack(states, axis=1), controls)


def rows(array):
    return tuple(map(tuple, np.asarray(array, float).tolist()))


def through(paths, obstacles=(), bounds=None, **safety):
    """Single integrators that pass through `paths`, (N, S+1, d), a second apart."""
    paths = np.array(paths, float)
    goal = Goal(positions=rows(paths[:, -1]), tolerance=0.05)
    scenario = Scenario(
        horizon=paths.shape[1] - 1,
        steps=paths.shape[1] - 1,
        dynamics="single_integrator",
        groups=(Group(len(paths), Start(positions=rows(paths[:, 0])), goal),),
        bounds=bounds,
        safety=Safety(**safety),
        obstacles=tuple(obstacles),
    )
    return Flight(scenario, Model(), paths, np.diff(paths, axis=1))


def random_flight(kind, dim, seed, count=6, steps=8, origin=0.0, obstacles=0, spread=4.0):
    """UAVs that wander for 4 s among rotated obstacles. All but the distances is in order."""
    rng = np.random.default_rng(seed)
    starts = origin + rng.uniform(-spread, spread, (count, dim))
    controls = rng.uniform(-1, 1, (count, steps, dim))
    keys = {"obstacles": [random_obstacle(rng, dim, origin, spread) for _ in range(obstacles)]}
    if kind == "single_integrator":
        keys["limits"] = {"speed": 3}
    elif kind == "double_integrator":
        controls = 2 * (controls - controls.mean(axis=1, keepdims=True))
        keys["limits"] = {"speed": 8, "acceleration": 7}
    elif kind == "multirotor":  # Jerks with no mean and no trend end at rest and level.
        trends = np.vander(np.arange(steps), 2)
        controls = 4 * (controls - trends @ np.linalg.pinv(trends) @ controls)
        keys["limits"] = {"speed": 20, "acceleration": 20, "jerk": 20}
    elif kind == "fixed_wing":
        heading = rng.uniform(-np.pi, np.pi, count)
        along = np.column_stack([np.cos(heading), np.sin(heading), 0 * heading])[:, :dim]
        controls *= [0.2, 4, 0.2][:dim]
        keys["limits"] = {"speed": 4, "min_speed": 1, "turn_rate": 1.5}
        keys["velocities"] = 2.5 * along
    else:
        controls *= [0.3, 0.7, 0.5][:dim]
    return flown(kind, starts, controls, 4.0, **keys)


def random_obstacle(rng, dim, origin, spread):
    kind = str(rng.choice(["sphere", "box", "cylinder"][:dim]))
    rpy = rng.uniform(-3, 3, 3) * [dim == 3, dim == 3, 1]
    sizes = {
        "sphere": {"radius": rng.uniform(0.01, 0.6)},
        "box": {"size": 10 ** rng.uniform(-3, 0.4, dim), "rpy": rpy},
        "cylinder": {"radius": rng.uniform(0.01, 0.6), "height": rng.uniform(0.01, 3), "rpy": rpy},
    }
    return {"type": kind, "center": origin + rng.uniform(-1.5, 1.5, dim) * spread} | sizes[kind]


def least_separation(samples, downwash=1.0):
    scaled = (samples - samples[0, 0]) / [1, 1, downwash][: samples.shape[-1]]
    return min(pdist(points).min() for points in scaled)


def least_clearance(samples, obstacles, times=None):
    """Signed distances that share no code with the package's."""
    least, dim = np.inf, samples.shape[-1]
    for obstacle in obstacles:
        turn = Rotation.from_euler("xyz", obstacle.rpy or (0, 0, 0)).as_matrix()[:dim, :dim]
        center = obstacle.center
        if obstacle.track:
            clock, *axes = np.transpose(obstacle.track)
            center = np.stack([np.interp(times, clock, axis) for axis in axes], -1)[:, None]
        local = (samples - center).reshape(-1, dim) @ turn
        if obstacle.type == "sphere":
            past = np.linalg.norm(local, axis=1, keepdims=True) - obstacle.radius
        elif obstacle.type == "box":
            past = np.abs(local) - np.array(obstacle.size) / 2
        else:
            radial = np.hypot(local[:, 0], local[:, 1]) - obstacle.radius
            past = np.column_stack([radial, np.abs(local[:, 2]) - obstacle.height / 2])
        outside = np.linalg.norm(past.clip(0), axis=1)
        least = min(least, np.where(outside > 0, outside, past.max(axis=1)).min())
    return least
