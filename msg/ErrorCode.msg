# The values of every `error_code` field. The `error_msg` beside it names the cause.

uint16 NONE=0
uint16 INTERNAL=1        # A bug. The node's log has the traceback.
uint16 INVALID_INPUT=2   # A scenario, request or mixture is malformed.
uint16 IMPOSSIBLE=3      # No safe plan exists.
uint16 SEARCH_FAILED=4   # A safe plan may exist, but none was found.
uint16 CANCELLED=5       # The caller cancelled the action.
uint16 PREEMPTED=6       # A newer request, a pause or a landing took its place.
uint16 TOO_LATE=7        # The paths were not ready in time for their switch.
uint16 OUTDATED=8        # The plan that this one was to follow is not the one that is flying.
uint16 STALE_STATE=9     # A UAV's state is missing, too old or not finite, or a sensor is silent.
uint16 WRONG_FRAME=10    # A request, map, cloud, pose or odometry is not in the scenario's frame.
uint16 NO_SAMPLER=11     # No sampler gave a verdict on a replan.
uint16 WRONG_START=12    # A real UAV is not where its path would begin.
uint16 UNSAFE=13         # Stored paths break a hard constraint, their own or the present world's.
uint16 NO_FOLLOWER=14    # A UAV has no follower, or its follower did not acknowledge the plan.
