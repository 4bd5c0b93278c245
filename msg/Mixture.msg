# K weighted trajectories of S steps for each leg, and all that the sampler needs to make N paths.
# Arrays are flat, in row-major order. The scenario's dynamics have n states and m controls,
# and the first d states are the position.

std_msgs/Header header   # When it was solved, and the scenario's frame.
uint64 plan_id           # Grows with each plan, also across restarts.
string scenario          # As solved: YAML with its defaults filled in.
string mission           # As requested: YAML that a later replan changes.
uint64 seed              # For the sampler's draws.
float64 altitude         # The z at which a 2D scenario flies.

# When the paths may begin. Unless `fixed_start` is set, the sampler picks a later instant if it
# needs one. If it is set, the paths begin exactly at `start`, or are not sent.
builtin_interfaces/Time start
bool fixed_start

# What the paths may replace.
uint8 REPLACES_ANY=0       # A new mission: whatever is flying, but for a pause or landing that was
                           # called after a `previous_plan_id` other than 0.
uint8 REPLACES_PREVIOUS=1  # A replan: only the plan `previous_plan_id`, where 0 stands for none.
uint8 replaces
uint64 previous_plan_id

float64[] weights        # (K), non-negative and summing to 1.
float64[] states         # (K, S+1, n)
float64[] controls       # (K, S, m)
int64[] groups           # (K), each atom's group.
int64[] sources          # (K), the start and goal that each atom is conditioned on.
int64[] uav_sources      # (N), each UAV's source, or -1 where it draws from its whole group.
float64[] uav_goals      # (N, d)

float64 objective
float64 gap              # From a local oracle: an estimate, not a bound.
uint32 iterations
string stop              # Why the solve ended: gap, iterations or time.
float64 solve_seconds
float64[] history        # Three numbers for each iteration: seconds, objective and gap.

string[] names           # (N)
string whole_flight      # YAML of the whole flight, if `scenario` is only its first leg.
Attachment[] maps        # Those of all scenarios in this message.
string[] sensed          # The topics that the mission's last obstacles came from, in order.
float64 timeout          # Seconds that are left for the sampler. 0 sets no bound.

# The options of the solves. Empty or 0 is the default.
string method
uint32 max_iterations
float64 target_gap
float64 time_budget

# One mixture for each leg, in order. The fields above describe the first. A stop has no legs.
LegMixture[] legs

# The segments of `whole_flight` and their times, as JSON and the places that it refers to. Without
# them the sampler lays the flight out, and a leg without a mixture begins from straight lines.
string schedule
float64[] schedule_numbers

# Given for an amendment of the flying plan, in which some UAVs have new paths and the others keep
# theirs. Each UAV's atom is then its whole path, which the sampler certifies and does not change.
Leg[] parts              # The take-off, legs, holds and landing of those paths.
bool keeps_stop          # It amends a pause or a landing, and is one too.
