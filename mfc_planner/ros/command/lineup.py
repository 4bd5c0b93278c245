"""Which nodes make up a swarm, for the launch file and for `mfc-planner swarm`."""

FOLLOWERS = ("setpoint", "crazyswarm2")


def lineup(simulated: bool, follower: str | None) -> dict[str, dict[str, object]]:
    """The nodes to start, each with the parameters that this choice sets."""
    nodes: dict[str, dict[str, object]] = {"planner": {}, "sampler": {}}
    nodes["simulator" if simulated else "monitor"] = {}
    if follower:
        nodes["planner"]["sim"], nodes["sampler"]["require_followers"] = simulated, True
        nodes["follower"] = {"output": follower, "sim": simulated}
        if simulated:  # A follower starts only where a UAV reports to be.
            nodes["simulator"]["publish_odometry"] = True
    return nodes
