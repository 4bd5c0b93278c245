"""What the children of a trial inherit from a lab's shell. No test here starts ROS."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mfc_planner.ros.isolation import DOMAIN, OPT_OUT, WAYS_OUT

ROOT = Path(__file__).parents[2]
LAB = dict.fromkeys(WAYS_OUT, "the_fleet") | {
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
    "ROS_DOMAIN_ID": "7",
    "RMW_IMPLEMENTATION": "rmw_zenoh_cpp",
}
SHOW = "import json, os; print(json.dumps(dict(os.environ)))"
# With rclpy hidden, `swarm` stops just before it would start anything.
SWARM = """
import sys; sys.modules["rclpy"] = None
from mfc_planner.ros.command.processes import run_swarm
try:
    run_swarm("paper_2d", once={})
except ValueError as error:
    assert "needs ROS 2" in str(error), error
"""
CODE = {
    "library": "from mfc_planner.ros.isolation import isolate_ros; isolate_ros()",
    "pytest": f"import runpy; runpy.run_path({str(ROOT / 'test' / 'conftest.py')!r})",
    "swarm --once": SWARM.format(True),
    "swarm": SWARM.format(False),
}
ARGUMENTS = {"demo": [], "test": [], "soak": ["paths"]}


@pytest.fixture
def inherited(tmp_path):
    """Run an entry point in the lab's shell. A script's `env` only shows what it was given."""
    scripts = shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (scripts / "env").write_text(f"#!/bin/sh\nexec '{sys.executable}' -c '{SHOW}'\n")

    def run(entry, **changes):
        kept = {name: value for name, value in os.environ.items() if name not in (DOMAIN, OPT_OUT)}
        environment = kept | LAB | {"PYTHONPATH": str(ROOT), "PYTEST_XDIST_WORKER": "gw0"} | changes
        command = [sys.executable, "-c", f"{CODE.get(entry)}\n{SHOW}"]
        if entry in ARGUMENTS:
            command = [scripts / entry, *ARGUMENTS[entry]]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        return done.stderr if done.returncode else json.loads(done.stdout)

    return run


@pytest.mark.parametrize("entry", ["demo", "test", "soak", "pytest", "swarm --once"])
def test_a_trial_leaves_the_labs_network_and_domain(inherited, entry):
    environment = inherited(entry)
    assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert int(environment["ROS_DOMAIN_ID"]) in range(2, 101, 2)
    assert not {*WAYS_OUT, "RMW_IMPLEMENTATION"} & set(environment)


def test_a_plain_swarm_honours_the_users_settings(inherited):
    assert inherited("swarm").items() >= LAB.items()


@pytest.mark.parametrize("entry", ["demo", "library"])
def test_only_the_projects_own_variables_change_a_trial(inherited, entry):
    assert inherited(entry, **{OPT_OUT: "0"}).items() >= LAB.items()
    chosen = inherited(entry, **{DOMAIN: "42"})
    assert (chosen["ROS_DOMAIN_ID"], chosen["ROS_AUTOMATIC_DISCOVERY_RANGE"]) == ("42", "LOCALHOST")
    assert "from 0 to 232" in inherited(entry, **{DOMAIN: "233"})
    assert int(inherited(entry, ROS_DOMAIN_ID="")["ROS_DOMAIN_ID"]) in range(1, 101, 2)
    assert inherited(entry, ROS_DISTRO="humble")["ROS_LOCALHOST_ONLY"] == "1"


def test_parallel_workers_have_domains_of_their_own(inherited):
    environment = inherited("pytest", PYTEST_XDIST_WORKER="gw1", **{DOMAIN: "100"})
    assert environment["ROS_DOMAIN_ID"] == "2"
