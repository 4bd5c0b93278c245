# One part of a flight. The next part begins at its last step.

string kind    # takeoff, leg, hold or landing.
uint32 first
uint32 last
