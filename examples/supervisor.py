"""Send a swarm off, hold it, redirect it round a new obstacle, and wait until it is there.

Start the nodes first, with a scenario such as swarm_100. Then: python examples/supervisor.py
"""

import sys

from mfc_planner.ros.client import NotArrived, PlanRefused, SwarmClient

CRANE = {"type": "cylinder", "center": (20, 14, 5), "radius": 1.0, "height": 10}

with SwarmClient() as swarm:
    try:
        plan = swarm.plan(num_uavs=20)
        paths = swarm.wait_for_paths(plan.plan_id)
        print(f"{len(paths.names)} UAVs keep {paths.separation.distance:.2f} m apart")

        swarm.wait_for_rest(swarm.pause().plan_id)
        print("The swarm hovers")
        swarm.resume()

        try:
            plan = swarm.plan(goal=(24, 20, 5), obstacles=[CRANE])
            print("The swarm changes course")
        except PlanRefused as refused:
            # If the crane is in the way of the flying plan, the planner has paused the swarm.
            if refused.flight_unsafe:
                swarm.land()
                sys.exit(f"Landing: {refused}")
            print(f"Keeping the first goal: {refused}")

        status = swarm.wait_for_arrival(plan.plan_id, timeout=120)
    except (PlanRefused, NotArrived, TimeoutError) as error:
        sys.exit(f"Mission failed: {error}")
    print(f"{status.num_arrived} UAVs arrived, within {status.tracking_error:.3f} m of their paths")
