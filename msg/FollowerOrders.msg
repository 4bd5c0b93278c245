# Private to the nodes: all that the sampler wants of one follower. It replaces the last message.

builtin_interfaces/Time stamp
string[] names        # The UAVs to get ready for.
uint64[] committed    # The plan being flown, and after it any that wait for their switch.
uint64 offered        # A plan to check and acknowledge, but not to fly. 0 for none.
Curves[] curves       # Those of these plans that the follower did not hold at its last report.
