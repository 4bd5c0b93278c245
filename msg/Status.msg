# How the flight stands, simulated or real. Every figure is measured from the flown states.

uint8 IDLE=0      # There is no plan yet.
uint8 WAITING=1   # The plan's start, or some of its paths, are still to come.
uint8 FLYING=2
uint8 ARRIVED=3   # The plan has ended with every UAV at its goal.
uint8 MISSED=4    # The plan has ended, and some UAV is not at its goal.
uint8 PAUSED=5    # The swarm has braked, and hovers. Until it is at rest, it is FLYING.
uint8 LANDED=6    # The swarm has come down after `land`.

std_msgs/Header header
uint64 plan_id           # The plan being flown.
uint8 state
float64 progress         # From 0 to 1 over the plan's horizon.
uint32 num_uavs
uint32 num_arrived

# These cover the flight so far, across replans.
float64 tracking_error   # The largest distance of a UAV from its path, in metres.
Approach separation
Approach clearance
bool safe                # Whether the separation, clearance and bounds were kept.
string breach            # If not, the first that was broken, in words.

# For each UAV, in the order of `swarm/poses`.
string[] names
float64[] errors         # Its distance from its path now, in metres. NaN while it is silent.
bool[] arrived
