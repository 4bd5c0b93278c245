# Private to the nodes: how one follower stands. It is sent on each change, and as a heartbeat.

builtin_interfaces/Time stamp
string id             # New with each process.
string[] serves       # The UAVs that it was started for. Empty means all.
string[] ready        # Those whose vehicles it has found.
uint64[] held         # The plans whose curves it has.
uint64 judged         # The last offer that it has checked.
uint16 error_code     # Its verdict on that offer. See ErrorCode.
string error_msg
uint64 committed      # The last plan that it knows to be committed.
string fault          # Names a UAV that does not fly its committed curve. Usually empty.
