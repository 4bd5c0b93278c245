"""Time building and publishing 1,000 paths as serialised bytes, and as message objects.

    scripts/env python -m benchmarks.publishing

Both ways get the same arrays and use the same latched publishers. The run fails if the messages
differ once deserialised.
"""

import os
import time

import numpy as np
import rclpy
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message

from benchmarks.report import Report, machine, parser, table
from mfc_planner.ros import topics
from mfc_planner.ros.isolation import isolate_ros
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.path_bytes import facing, path_bytes


def path_objects(frame, stamps, paths):
    """The usual way, at its best: the paths share their headers, and all numbers are floats."""
    headers = [convert.header(stamp, frame) for stamp in stamps.tolist()]
    return [
        Path(
            header=headers[0],
            poses=[
                PoseStamped(
                    header=header,
                    pose=Pose(
                        position=Point(x=x, y=y, z=z), orientation=Quaternion(x=i, y=j, z=k, w=w)
                    ),
                )
                for header, (x, y, z), (i, j, k, w) in zip(headers, path, turns, strict=True)
            ],
        )
        for path, turns in zip(paths.tolist(), facing(paths).tolist(), strict=True)
    ]


def timed(build, publishers, *arrays):
    """Return the seconds to build and to publish, and the messages."""
    start = time.perf_counter()
    messages = build("map", *arrays)
    built = time.perf_counter()
    for publisher, message in zip(publishers, messages, strict=True):
        publisher.publish(message)
    return (built - start, time.perf_counter() - built), messages


def main():
    options = parser(__doc__)
    options.add_argument("--paths", type=int, default=1000)
    options.add_argument("--poses", type=int, default=151)
    options.add_argument("--repeats", type=int, default=3)
    args = options.parse_args()
    isolate_ros()

    paths = np.random.default_rng(0).normal(size=(args.paths, args.poses, 3)).cumsum(axis=1)
    stamps = time.time_ns() + np.arange(args.poses) * convert.SECOND // 10
    rclpy.init(args=[])
    node = rclpy.create_node("publishing", namespace=f"benchmark_{os.getpid()}")
    publishers = [
        node.create_publisher(Path, f"uav_{i}/path", topics.latched()) for i in range(args.paths)
    ]
    ways = {"message objects": path_objects, "serialised bytes": path_bytes}
    seconds, messages = {name: [] for name in ways}, {}
    for _ in range(args.repeats):
        messages.clear()
        for name, build in ways.items():
            spent, messages[name] = timed(build, publishers, stamps, paths)
            seconds[name].append(spent)
    rclpy.shutdown()
    for expected, data in zip(*messages.values(), strict=True):
        if deserialize_message(data, Path) != expected:
            raise SystemExit("the bytes differ from the message objects")

    best = {name: min(runs, key=sum) for name, runs in seconds.items()}
    rows = [[name, *(f"{s:.3f}" for s in (*spent, sum(spent)))] for name, spent in best.items()]
    slow, fast = map(sum, best.values())
    Report(args.output / "publishing.md").add(
        f"## {args.paths} paths of {args.poses} poses, best of {args.repeats}",
        table(["way", "build (s)", "publish (s)", "total (s)"], rows),
        f"Bytes are {slow / fast:.0f} times faster, and deserialise the same.",
        machine(),
    )


if __name__ == "__main__":
    main()
