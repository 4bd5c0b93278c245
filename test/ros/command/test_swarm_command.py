"""`mfc-planner swarm`, and the example supervisor on the nodes that it starts."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from ros_harness import PATIENCE, Swarm, text

from mfc_planner.files.planfile import load_plan

SWARM = [sys.executable, "-m", "mfc_planner", "swarm"]
SUPERVISOR = Path(__file__).parents[3] / "examples" / "supervisor.py"
APART = ["--ros-args", "-r", f"__ns:=/command_{os.getpid()}", "-r", "/clock:=clock"]


def once(*arguments):
    command = [*SWARM, *map(str, arguments), "--once", *APART]
    # The nodes share these pipes, so this returns only once they too have ended.
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert "Traceback" not in done.stderr
    return done


def test_the_default_swarm_arrives_apart_and_its_plan_is_saved(tmp_path):
    done = once("-o", tmp_path / "flown.npz")
    assert done.returncode == 0, done.stderr
    assert "Arrived: 100 of 100" in done.stdout
    assert "BROKEN" not in done.stdout
    assert len(load_plan(tmp_path / "flown.npz").paths) == 100


@pytest.mark.parametrize(
    ("changes", "code", "words"), [({"steps": -1}, 2, "steps"), ({"horizon": 5}, 3, "horizon")]
)
def test_a_refusal_has_its_exit_code_and_writes_nothing(tmp_path, changes, code, words):
    (tmp_path / "a: mission.yaml").write_text(text(**changes))
    done = once(tmp_path / "a: mission.yaml", "-o", tmp_path / "flown.npz")
    assert done.returncode == code, done.stderr
    assert words in done.stderr
    assert not (tmp_path / "flown.npz").exists()


def test_the_command_never_overrides_a_supervisor_and_ends_on_sigterm(tmp_path):
    with Swarm(tmp_path) as swarm:
        options = ["--ros-args", "-r", f"__ns:={swarm.namespace}", "-p", "iterations:=1"]
        command = swarm.spawn("swarm", [*SWARM, tmp_path / "mission.yaml", *options])
        # This goes out as soon as the service appears, while the command's own plan is pending.
        verdict, _ = swarm.fly(num_uavs=3)
        assert swarm.flying(verdict.plan_id).num_uavs == 3
        swarm.logged("swarm", "certified paths")
        assert swarm.verdicts[-1] == verdict
        command.terminate()
        assert command.wait(30) == 0
        swarm.wait(lambda: not swarm.node.count_publishers("swarm/status"))


def test_the_nodes_stay_up_for_the_example_supervisor():
    fast = ["-p", "use_sim_time:=true", "-p", "real_time_factor:=3"]
    command = [*SWARM, "--num-uavs", "2", *APART, *fast]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as swarm:
        try:
            assert "2 certified paths" in swarm.stdout.readline()
            done = subprocess.run(
                [sys.executable, SUPERVISOR, *APART],
                capture_output=True,
                text=True,
                timeout=PATIENCE,
            )
        finally:
            swarm.send_signal(signal.SIGINT)
        swarm.communicate(timeout=30)
    assert done.returncode == 0, done.stderr
    assert "changes course" in done.stdout
    assert "20 UAVs arrived" in done.stdout
    assert swarm.returncode == 0
