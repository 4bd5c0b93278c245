"""Long runs with real processes, outside CI: `scripts/soak [NAME...]`.

paths      1,000 UAVs get every path, on a mission and on a replan in flight
memory     500 requests leave the nodes' memory flat
network    the nodes fly and replan from three network namespaces, with 5% of packets lost.
           It needs Linux with iproute2, nftables and util-linux
followers  the sampler and two followers agree on 20 replans over the same network
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import partial
from pathlib import Path

import conftest  # noqa: F401  (It keeps ROS to this machine.)
import numpy as np
from ros_harness import NAMES, NODES, STARTS, Swarm, latched

# isort: split
from fleet import Fleet
from geometry_msgs.msg import Point
from nav_msgs import msg as nav_msgs

from mfc_planner import msg
from mfc_planner.ros.client import PlanRefused
from mfc_planner.ros.messages.convert import SECOND, nanoseconds
from mfc_planner.ros.messages.summary import outcome_text
from mfc_planner.ros.polled_topics import PolledTopics
from mfc_planner.ros.simulator.received_path import read_path
from mfc_planner.scenario.reading.read import load_scenario

REQUESTS, GROWTH_MB, REPLANS = 500, 10, 20
HOSTS = ("first", "second", "third")
# At the ingress, each fragment of a large datagram is a packet that can be lost.
LOSSY = """table netdev soak {
    chain lossy {
        type filter hook ingress device eth0 priority 0
        counter
        numgen random mod 100 < 5 counter drop
    }
}"""
# A range that is set aside for tests. The namespaces have no way out in any case.
ADDRESSES = {name: f"198.18.0.{index}" for index, name in enumerate(("probe", *HOSTS), 1)}


def say(text):
    print(f"  {text}", file=sys.__stdout__, flush=True)


@contextmanager
def new_swarm(**parameters):
    """The nodes' logs go to a folder, which stays after a failure."""
    folder = Path(tempfile.mkdtemp(prefix="mfc_soak_"))
    say(f"logs in {folder}")
    with open(os.devnull, "w") as null, redirect_stdout(null), Swarm(folder, **parameters) as swarm:
        yield swarm


def fly_and_replan(swarm, scenario):
    """Follow every UAV's path through a mission, and through a new goal in flight."""
    polled = PolledTopics(swarm.node, latched(4))
    polled.listen({f"{name}/path": nav_msgs.Path for name in scenario.names})
    arrivals = {}

    def collect():
        for topic, data in polled.collect():
            arrivals.setdefault(int(read_path(data).stamps[0]), {})[topic] = time.time_ns()

    def deliver(what, **fields):
        began, call = time.time_ns(), swarm.send(**fields)
        response = swarm.result(call)
        assert not response.error_code, response.error_msg
        verdict = swarm.verdict(response.plan_id)
        assert not verdict.error_code, verdict.error_msg
        start = nanoseconds(verdict.start)
        swarm.wait(lambda: len(arrivals.get(start, ())) == scenario.num_uavs)
        last = max(arrivals[start].values())
        say(
            f"{what}: all {scenario.num_uavs} paths came {(last - began) / SECOND:.1f} s after the "
            f"request, {(last - nanoseconds(verdict.header.stamp)) / SECOND:.2f} s after they were "
            f"certified, and {(start - last) / SECOND:.2f} s before their start"
        )
        assert last < start, "a path came after its first stamp"
        return verdict.plan_id

    swarm.node.create_timer(0.2, collect)
    swarm.flying(deliver("mission"), 0.1)
    x, y, z = scenario.groups[0].goal.point
    status = swarm.land(deliver("replan", goal=[Point(x=x, y=y + 4, z=z)]))
    say(outcome_text(status))
    assert (status.state, status.safe) == (status.ARRIVED, True)
    assert status.tracking_error < 0.05


def paths():
    with new_swarm(scenario="swarm_1000", iterations=0, start_delay=1.0) as swarm:
        fly_and_replan(swarm.start(), load_scenario("swarm_1000"))


def megabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1024


def memory():
    """Missions of changing size, replans and bad requests, through the service and the action."""
    with new_swarm(replan_lead=0.5) as swarm:
        swarm.start()
        sizes = []
        for index in range(REQUESTS):
            if index % 5 in (0, 1):
                swarm.fly(num_uavs=1 + index % 4, seed=index)
            elif index % 5 == 2:
                swarm.fly(goal=[Point(x=250.0, y=index / 10, z=9.0)])
            elif index % 5 == 3:
                swarm.client.wait_for_paths(swarm.client.plan(seed=index).plan_id)
            else:
                try:
                    swarm.client.plan(horizon=1.0)
                except PlanRefused as refused:
                    assert refused.code == msg.ErrorCode.IMPOSSIBLE
                else:
                    raise AssertionError("an impossible mission was planned")
            sizes.append([megabytes(swarm.processes[name]) for name in NODES])
            for heard in (swarm.mixtures, swarm.poses, *swarm.paths.values()):
                del heard[:-4]
        early, late = np.median(sizes[50:100], axis=0), np.median(sizes[-50:], axis=0)
        for name, before, after in zip(NODES, early, late, strict=True):
            say(f"{name}: {before:.1f} MB over requests 50 to 100, {after:.1f} MB over the last 50")
        assert (late - early).max() < GROWTH_MB


def run(*command):
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE).stdout


def join_bridge(name, stack):
    """Make a network namespace with one lossy link, and return the prefix that enters it."""
    command = ["unshare", "--net", "sh", "-c", "echo && exec cat"]
    holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    stack.enter_context(holder).stdout.readline()
    enter = ["nsenter", "--net", "--target", str(holder.pid)]
    run("ip", "link", "add", name, "type", "veth", "peer", "name", "eth0", "netns", str(holder.pid))
    run("ip", "link", "set", name, "master", "bridge0", "up")
    run(*enter, "ip", "address", "add", f"{ADDRESSES[name]}/24", "dev", "eth0")
    for link in ("lo", "eth0"):
        run(*enter, "ip", "link", "set", link, "up")
    run(*enter, "nft", LOSSY)
    return enter


@contextmanager
def lossy_hosts():
    """This process is in a new network namespace, which holds the bridge and the probe."""
    links = json.loads(run("ip", "-j", "link", "show"))
    assert not [link for link in links if "UP" in link["flags"]], "this is no new namespace"
    run("ip", "link", "add", "bridge0", "type", "bridge")
    run("ip", "address", "add", f"{ADDRESSES['probe']}/24", "dev", "bridge0")
    for link in ("lo", "bridge0"):
        run("ip", "link", "set", link, "up")
    os.environ["ROS_STATIC_PEERS"] = ";".join(ADDRESSES.values())
    with ExitStack() as stack:
        prefixes = {name: join_bridge(name, stack) for name in HOSTS}
        try:
            yield list(prefixes.values())
        finally:
            for name, prefix in prefixes.items():
                came, lost = re.findall(r"packets (\d+)", run(*prefix, "nft", "list", "ruleset"))
                say(f"{name}: lost {lost} of {came} packets")
                assert int(lost)


def network():
    options = {"scenario": "swarm_100", "iterations": 0, "start_delay": 1.0}
    with lossy_hosts() as hosts, new_swarm(**options) as swarm:
        for name, prefix in zip(NODES, hosts, strict=True):
            swarm.start(name, prefix=prefix)
        fly_and_replan(swarm, load_scenario("swarm_100"))


def followers():
    """Whatever becomes of each replan, no setpoint may be that of another plan than the swarm's."""
    options = {"sim": False, "use_sim_time": True, "state_timeout": 3.0, "require_followers": True}
    with (
        lossy_hosts() as hosts,
        new_swarm(**options) as swarm,
        Fleet(swarm.namespace, dict(zip(NAMES, STARTS, strict=True))) as fleet,
    ):
        flights = swarm.listen(msg.Flight, "swarm/flight")
        swarm.start("planner", "monitor").start("sampler", prefix=hosts[0])
        for prefix, uavs in zip(hosts[1:], (NAMES[:1], NAMES[1:]), strict=True):
            swarm.start("follower", prefix=prefix, uavs=uavs)
            swarm.processes[uavs[0]] = swarm.processes.pop("follower")
            (swarm.folder / f"{uavs[0]}.log").symlink_to("follower.log")
        swarm.flying(swarm.fly()[0].plan_id)
        codes = []
        for index in range(REPLANS):
            answer = swarm.plan(goal=[Point(x=250.0, y=30.0 * (index % 2), z=9.0)])
            codes.append(answer.error_code)
            swarm.wait(lambda: fleet.now > nanoseconds(flights[-1].assignment.start))
        stops = sum(flight.assignment.kind != flight.assignment.MISSION for flight in flights)
        say(f"{codes.count(0)} of {REPLANS} replans were committed, and {stops} were stopped")
        swarm.idle(2.0)
        fleet.assert_on_plans(flights, NAMES)


def in_new_network(name):
    command = ["unshare", "--net", "--map-root-user", sys.executable, "-c"]
    subprocess.run([*command, f"import soak; soak.{name}()"], cwd=Path(__file__).parent, check=True)


if __name__ == "__main__":
    soaks = {
        "paths": paths,
        "memory": memory,
    }
    soaks |= {name: partial(in_new_network, name) for name in ("network", "followers")}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    for name in parser.parse_args().names or soaks:
        if name not in soaks:
            parser.error(f"choose from {', '.join(soaks)}")
        print(name, flush=True)
        soaks[name]()
    print("passed")
