# The sampler's verdict on one mixture. It is sent after the last of the plan's paths.

std_msgs/Header header
uint64 plan_id
uint16 error_code        # See ErrorCode. Unless it is 0, no paths were sent.
string error_msg
uint64 flying_plan_id    # The plan that the path topics now hold, or 0.

# The rest is filled in only when paths were sent.
builtin_interfaces/Time start   # The stamp of the first pose of every path.
builtin_interfaces/Time end     # The stamp of the last.
string[] names                  # (N)
int64[] atoms                   # (N), the atom that each UAV drew.
Approach separation             # Proven lower bounds, over continuous time.
Approach clearance
float64 cost                    # The objective of the finite swarm.
float64 sample_seconds
float64 send_seconds            # The time that the sampler allows for sending such a plan.
string recovery                 # What the measured start breaks, and until when. Usually empty.

uint8 MISSION=0
uint8 PAUSE=1                   # Braking to a hover.
uint8 LANDING=2
uint8 kind
string stop_reason              # Why the planner stopped the swarm. Empty after a service call.
string danger                   # How a stop that cannot avoid an obstacle meets it. Usually empty.

int64[] later_atoms             # (L-1, N), as `atoms`, for each leg after the first.
string[] attempts               # What the sampler tried, waited for and gave up, in order.

# With publish_trajectories: these and the paths determine the yaw in each <uav>/trajectory.
float64[] start_yaws            # (N), in radians.
float64[] start_yaw_rates       # (N), in rad/s.
float64 max_yaw_rate
