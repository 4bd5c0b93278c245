# Private to the nodes: what the planner has learnt since the flying plan was made.

uint64 plan_id       # The flying plan. Once another flies, this message is void.
string mission       # As in Mixture, with every obstacle that is now known.
Attachment[] maps
string[] sensed
string stop_reason   # If given, the sampler brakes the swarm.
