# The whole of the last plan whose paths were sent. A node that restarts picks up from it.

Mixture mixture
Assignment assignment
float64[] states     # (N, S+1, n), flat as in Mixture.
float64[] controls   # (N, S, m)

# A multirotor's state is its position, velocity and acceleration.
# The next three are empty where the flight is just its mixture's one leg.
string scenario      # The whole flight, with its defaults filled in. Its maps are the mixture's.
float64[] goals      # (N, d), the last ones.
Leg[] legs

float64 mission_left   # For a pause or a landing: the seconds that the mission still had to go.
