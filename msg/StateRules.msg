# Private to the nodes: how the planner treats the UAVs' states, so that the sampler does the same.

bool sim                  # These three are the planner's parameters.
float64 state_timeout
float64 state_tolerance
uint64 first_plan_id      # No mixture of this planner has a lower id.
string[] names            # The UAVs that it listens to.
string[] topics           # For each, the topics of its odometry, pose and fix, after any remapping.

# Of the loaded scenario, for the nodes that need them before the first plan.
string frame
float64[] site            # Its site.origin, or empty.
string[] loaded_names
