# Private to the nodes: the certified curves of one plan, for the N UAVs of one follower.

uint64 plan_id
string frame
float64[] site                  # The scenario's site.origin, or empty.
builtin_interfaces/Time start
float64 step                    # Seconds of each of the S pieces.
string[] names                  # (N)
float64[] coefficients          # (N, S, 4, 4): ascending cubics in the time since a piece began,
                                # of x, y, z and the yaw.
bool hovers                     # Whether the vehicles can hold the last position.
bool[] starts_on_ground         # (N)
bool[] ends_on_ground           # (N)
