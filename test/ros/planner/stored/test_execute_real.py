"""A plan file and real UAVs, which report satellite fixes."""

import numpy as np
import pytest
from ros_harness import NAMES, PATIENCE, Swarm, cloud, points_of, text

# isort: split
from sensor_msgs.msg import NavSatFix, NavSatStatus, PointCloud2

from mfc_planner import sample, save_plan, solve
from mfc_planner.msg import Assignment, ErrorCode
from mfc_planner.ros.client import PlanRefused
from mfc_planner.ros.messages.convert import header
from mfc_planner.ros.topics import latched
from mfc_planner.scenario.geodesy import to_geodetic
from mfc_planner.scenario.reading.read import parse_scenario


class Receivers:
    """Each UAV's fix, ten times a second while the probe spins."""

    def __init__(self, swarm, site, places):
        self.site, self.places, self.status = site, places, NavSatStatus.STATUS_GBAS_FIX
        self._node = swarm.node
        self._fixes = [self._node.create_publisher(NavSatFix, f"{n}/fix", 1) for n in NAMES]
        self._node.create_timer(0.1, self._report)

    def _report(self):
        rows = to_geodetic(self.site, self.places).tolist()
        for publisher, row in zip(self._fixes, rows, strict=True):
            fix = NavSatFix(header=header(self._node.get_clock().now().nanoseconds, "antenna"))
            (fix.latitude, fix.longitude, fix.altitude), fix.status.status = row, self.status
            publisher.publish(fix)


def test_a_file_flies_only_from_its_starts_and_clear_of_what_is_sensed(tmp_path):
    scenario = parse_scenario(text(site={"origin": [-33.9, 151.2, 40.0]}))
    plan, file = sample(solve(scenario, iterations=1)), tmp_path / "plan.npz"
    save_plan(plan, file)
    with Swarm(tmp_path, sim=False, state_timeout=20.0, sense_obstacles=True) as swarm:
        scans = swarm.node.create_publisher(PointCloud2, "obstacle_cloud", latched())
        scans.publish(cloud([plan.paths[2, 100]]))
        starts = plan.paths[:, 0]
        uavs = Receivers(swarm, scenario.site, starts + np.outer([0, 1, 0, 0], [0.15, 0, 0]))

        def refusal(words, **options):
            """A change in the reports takes a moment to tell."""

            def refused():
                with pytest.raises(PlanRefused) as error:
                    swarm.client.execute(file, timeout=PATIENCE, **options)
                return words in str(error.value) and error.value

            return swarm.wait(refused).code

        swarm.start("planner", "sampler", plan=str(file), scenario="swarm_100")
        swarm.logged("planner", "uav_1 is 0.15 m from")
        assert refusal("uav_1 is 0.15 m from") == ErrorCode.WRONG_START
        assert refusal("only simulated", reset=True) == ErrorCode.INVALID_INPUT
        uavs.places, uavs.status = starts + 0.02, NavSatStatus.STATUS_NO_FIX
        assert refusal("not a valid fix") == ErrorCode.STALE_STATE
        uavs.status = NavSatStatus.STATUS_FIX
        assert refusal("what obstacle_cloud shows") == ErrorCode.UNSAFE
        assert not any(swarm.paths.values())

        # With `plan`, the file's mission is the loaded one, and a preview begins where they are.
        scans.publish(cloud([[0, 0, 99]]))
        swarm.wait(lambda: not swarm.plan(preview=True).error_code)
        swarm.client.save(file.with_name("preview.npz"), swarm.plan(preview=True).plan_id)
        assert np.allclose(np.load(file.with_name("preview.npz"))["paths"][:, 0], uavs.places)

        swarm.kill("planner")
        swarm.start("planner", plan=str(file), scenario="swarm_100")
        verdict, paths = swarm.after(0)
        assert verdict.kind == Assignment.MISSION
        assert np.array_equal([points_of(path) for path in paths], plan.paths)
