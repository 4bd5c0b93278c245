# One leg's weighted trajectories. The fields mean what those of the same names in Mixture do.

string scenario          # The leg as a mission of its own. Its maps are those of the Mixture.
float64[] weights
float64[] states
float64[] controls
int64[] groups
int64[] sources
int64[] uav_sources
float64[] uav_goals

float64 objective
float64 gap
uint32 iterations
string stop
float64 solve_seconds
float64[] history
