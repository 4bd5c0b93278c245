"""Fly a `crazyswarm` export with Crazyswarm2, if every drone is where its trajectory begins.

With the server running: python3 examples/fly_crazyswarm.py trajectories
For its `sim` back end, add: --ros-args -p use_sim_time:=true
"""

import argparse
import math
import re
import signal
import sys
from pathlib import Path

SETTLE = 1.0  # s for a drone to reach a setpoint that is close by
VERTICAL_SPEED = 0.3  # m/s, to and from a flight that begins or ends in the air
STANDING = 0.04  # m from the floor to a Crazyflie's centre
POLL = 0.1  # s between two looks for a signal
STALE = 1.0  # s after which a position no longer counts


class NotReady(Exception):
    """The drones or the files are not as the flight needs them."""


class Signals:
    """Takes SIGINT and SIGTERM from rclpy, whose handlers would end ROS with the drones in the air.

    Make it after `rclpy.init`.
    """

    def __init__(self):
        self.caught = []
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda number, _: self.caught.append(signal.Signals(number).name))


def find_parts(folder, names):
    """For each part of the flight, each drone's file. A drone without one would start too, on
    whatever it still has on board."""
    parts = {}
    for file in Path(folder).glob("*.csv"):
        if match := re.fullmatch(r"(\w+)(?:\.part(\d+))?", file.stem):
            parts.setdefault(int(match[2] or 0), {})[match[1]] = file
    if sorted(parts) not in ([0], list(range(1, max(len(parts), 1) + 1))):
        raise NotReady(f"{folder} does not hold all parts of one flight")
    for files in parts.values():
        if unmatched := sorted(files.keys() ^ set(names)):
            raise NotReady(
                f"each drone needs a file, and each file a drone: {', '.join(unmatched)}"
            )
    return [parts[number] for number in sorted(parts)]


def check_places(places, locate, tolerance, from_below=False):
    """Raise unless each drone is at its place or, with `from_below`, straight under it."""
    faults = []
    for name, place in places.items():
        if (position := locate(name)) is None:
            faults.append(f"{name} has no fresh position")
            continue
        x, y, z = position
        distance = math.dist((x, y, max(z, place[2]) if from_below else z), place)
        if not distance <= tolerance:
            where = ", ".join(f"{value:.2f}" for value in place)
            faults.append(f"{name} is {distance:.2f} m from ({where})")
    if faults:
        raise NotReady("; ".join(faults))


def fly(everyone, sleep, locate, parts, tolerance=0.1, floor=0.0, caught=()):
    """Fly `parts`, which map each drone's name to its `Trajectory`, and land.

    `locate(name)` gives a drone's position, or None. No motor turns until all are in place.
    A signal's name in `caught` cuts the flight short, but never the landing.
    """
    drones = everyone.crazyfliesByName

    def wait(seconds):
        for _ in range(math.ceil(seconds / POLL)):
            if caught:
                break
            sleep(POLL)
        if caught:
            raise NotReady(f"got {caught[0]}")

    def places(part, share):
        return {name: tuple(path.eval(share * path.duration).pos) for name, path in part.items()}

    def upload(part):
        for name, trajectory in part.items():
            drones[name].uploadTrajectory(0, 0, trajectory)

    def hold(starts):
        # A broadcast start may shift each trajectory to its drone's setpoint, so put that at the
        # start. This also stops the firmware from reading the memory that an upload overwrites.
        check_places(starts, locate, tolerance)
        for name, start in starts.items():
            drones[name].goTo(start, 0.0, SETTLE)
        wait(2 * SETTLE)

    def vertical_seconds(targets):
        return SETTLE + max(abs(z - floor) for _, _, z in targets.values()) / VERTICAL_SPEED

    upload(parts[0])
    here = places(parts[0], 0)
    check_places(here, locate, tolerance, from_below=True)
    wait(POLL)
    try:
        everyone.arm(True)
        wait(SETTLE)
        seconds = vertical_seconds(here)
        for name, (_, _, z) in here.items():  # On a pad, this only spins the rotors up.
            drones[name].takeoff(float(z), seconds)
        wait(seconds + SETTLE)
        for index, part in enumerate(parts):
            hold(here)
            if index:
                upload(part)
            check_places(here, locate, tolerance)
            wait(POLL)
            everyone.startTrajectory(0, relative=False)
            wait(max(path.duration for path in part.values()) + SETTLE)
            here = places(part, 1)
        check_places(here, locate, tolerance)
    finally:
        # Cut short, the drones may be higher than `here`, and must not come down too fast.
        seen = {name: at for name in here if (at := locate(name)) is not None}
        seconds = max(vertical_seconds(here), vertical_seconds(here | seen))
        for name, (_, _, z) in here.items():
            drones[name].land(float(min(z, floor + STANDING)), seconds)
        sleep(seconds + SETTLE)
        everyone.arm(False)
        sleep(SETTLE)


def main():
    from crazyflie_py import Crazyswarm
    from crazyflie_py.uav_trajectory import Trajectory
    from rclpy.time import Time
    from rclpy.utilities import remove_ros_args
    from tf2_ros import Buffer, TransformException, TransformListener

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="written by `mfc-planner export --format crazyswarm`")
    parser.add_argument("--tolerance", type=float, default=0.1, help="metres (default: 0.1)")
    parser.add_argument("--floor", type=float, default=0.0, help="its z in metres (default: 0)")
    parser.add_argument("--frame", default="world", help="the plan's frame (default: world)")
    args = parser.parse_args(remove_ros_args(sys.argv)[1:])

    swarm, transforms = Crazyswarm(), Buffer()
    everyone, clock = swarm.allcfs, swarm.timeHelper
    signals = Signals()
    TransformListener(transforms, everyone)  # All back ends send tf, but `sim` sends no pose.

    def locate(name):
        try:
            found = transforms.lookup_transform(args.frame, name, Time())
        except TransformException:
            return None
        age = clock.time() - Time.from_msg(found.header.stamp).nanoseconds / 1e9
        position = found.transform.translation
        return (position.x, position.y, position.z) if abs(age) < STALE else None

    def load(file):
        trajectory = Trajectory()
        trajectory.loadcsv(file)
        return trajectory

    try:
        files = find_parts(args.folder, everyone.crazyfliesByName)
        parts = [{name: load(file) for name, file in part.items()} for part in files]
        for _ in range(3):  # Discovery takes a moment, and simulated time begins with a jump.
            clock.sleep(SETTLE)
        fly(everyone, clock.sleep, locate, parts, args.tolerance, args.floor, signals.caught)
    except NotReady as error:
        sys.exit(f"Flight refused or cut short: {error}")


if __name__ == "__main__":
    main()
