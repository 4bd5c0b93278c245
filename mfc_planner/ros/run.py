"""One node as a process: `python -m mfc_planner.ros.run planner [--ros-args ...]`.

The imports that take seconds come after the signal handlers, so a signal is clean at any moment.
"""

import importlib
import os
import signal
import sys
import threading
from pathlib import Path
from typing import NoReturn

from mfc_planner.errors import InputError

NODES = ("planner", "sampler", "simulator", "monitor", "follower")
ATTACHED = "--attached"
"""End when standard input does, so that a parent that is killed leaves no node behind."""
SHUTDOWN_SECONDS = 2.0
"""After a signal, the time that a node has to take its leave of the other nodes."""


def _exit(code: int) -> NoReturn:
    """End at once. A thread may be deep in the compiler, where nothing can interrupt it."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)


def _load_dds_profile() -> None:
    """Give Fast DDS a faster heartbeat and smaller datagrams, unless the user has a profile.

    A reader asks for what it missed only on a heartbeat. At the default of one in three seconds, a
    lost path would miss its switch, and a burst of a thousand would take a minute to get through.

    One lost packet loses its whole datagram. The default of 64 kB is 45 packets, and at 5% loss
    nine in ten never arrive. These have 6. With only 1, a thousand paths swamp their readers.
    """
    variables = {2: "FASTRTPS_DEFAULT_PROFILES_FILE", 3: "FASTDDS_DEFAULT_PROFILES_FILE"}
    version = 2 if os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy") else 3
    if not any(map(os.environ.get, variables.values())):
        os.environ[variables[version]] = str(Path(__file__).with_name(f"fastdds_{version}.xml"))


def main(name: str) -> NoReturn:
    """Run the node of that name until SIGINT or SIGTERM, and then exit with 0."""
    running = stopping = False

    def on_signal(*_: object) -> None:
        nonlocal stopping
        if not running:
            os._exit(0)
        stopping = True
        threading.Timer(SHUTDOWN_SECONDS, os._exit, [0]).start()

    signal.signal(signal.SIGINT, on_signal)
    signal.signal(signal.SIGTERM, on_signal)

    _load_dds_profile()
    import rclpy
    from rclpy.exceptions import NameValidationException, ParameterException
    from rclpy.signals import SignalHandlerOptions

    module = importlib.import_module(f"mfc_planner.ros.{name}.node")
    running = True
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node = getattr(module, f"{name.title()}Node")()
    except (InputError, RuntimeError, NameValidationException, ParameterException) as error:
        # rclpy raises the last three for bad --ros-args.
        print(f"{name}: {error}", file=sys.stderr)
        rclpy.try_shutdown()
        _exit(2)
    while not stopping:
        node.spin_once()
    node.leave()
    node.destroy_node()
    rclpy.shutdown()
    _exit(0)


def _end_with_input() -> None:
    while os.read(sys.stdin.fileno(), 4096):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    if ATTACHED in sys.argv:
        threading.Thread(target=_end_with_input, daemon=True).start()
    if len(sys.argv) < 2 or sys.argv[1] not in NODES:
        print(f"name a node: {', '.join(NODES)}", file=sys.stderr)
        sys.exit(2)
    main(sys.argv[1])
