"""Keeping trial flights away from real UAVs. scripts/lib/common.sh does the same for the scripts.

Sourcing ROS 2 opens discovery to the subnet, and labs export their fleet's domain, so the usual
variables say nothing about what a user wants of a trial. Only the project's own two do.
"""

import os
import random

from mfc_planner.errors import InputError

OPT_OUT = "MFC_PLANNER_ISOLATE"
"""At 0, the environment is left as it is."""
DOMAIN = "MFC_PLANNER_DOMAIN_ID"
"""The domain of a trial. It is exported once chosen, so that child processes stay in it."""
# Each of these can name other machines, whatever the range of discovery.
WAYS_OUT = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_SUPER_CLIENT",
    "ROS2_EASY_MODE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_ENVIRONMENT_FILE",
    "CYCLONEDDS_URI",
    "ROS_LOCALHOST_ONLY",
)
_MOST_DOMAIN = 232


def _domain() -> str:
    """The one that was asked for, or else one that is neither 0 nor the user's own.

    A fleet's server may well run on this machine. The domain is odd where the user's is even and
    the other way round, and at most 100, above which its ports are among the ephemeral ones.
    """
    if chosen := os.environ.get(DOMAIN):
        if not (chosen.isascii() and chosen.isdigit() and int(chosen) <= _MOST_DOMAIN):
            raise InputError(f"must be a number from 0 to {_MOST_DOMAIN}, not {chosen!r}", DOMAIN)
        return str(int(chosen))
    odd = os.environ.get("ROS_DOMAIN_ID", "").strip().endswith(tuple("13579"))
    return str(random.SystemRandom().randrange(1 + odd, 101, 2))


def isolate_ros() -> None:
    """Hold this process and its children to localhost and a spare domain, before rclpy starts."""
    environment = os.environ
    if environment.get(OPT_OUT) == "0":
        return
    environment["ROS_DOMAIN_ID"] = environment[DOMAIN] = _domain()
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    environment["SKIP_DEFAULT_XML_FILE"] = "1"  # Fast DDS reads a profile in the current folder.
    for name in WAYS_OUT:
        environment.pop(name, None)
    if environment.get("ROS_DISTRO") == "humble":  # It has no range of discovery.
        environment["ROS_LOCALHOST_ONLY"] = "1"
    if environment.get("RMW_IMPLEMENTATION") not in ("rmw_fastrtps_cpp", "rmw_cyclonedds_cpp"):
        environment.pop("RMW_IMPLEMENTATION", None)  # Others, such as Zenoh, ignore the range.
