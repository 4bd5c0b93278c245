# What release 0.3.0 adds, in the words of support/surface.py.
library:
- Mixture.legs
- Plan.assignments
- Plan.attempts
- Plan.attempts.action
- Plan.attempts.outcome
- Plan.attempts.seconds
- Plan.attempts.segment
- Scenario.axes
interfaces:
- Assignment.msg 0.18 int64[] later_atoms
- Assignment.msg 0.19 string[] attempts
- Assignment.msg 0.20 float64[] start_yaws
- Assignment.msg 0.21 float64[] start_yaw_rates
- Assignment.msg 0.22 float64 max_yaw_rate
- ErrorCode.msg uint16 WRONG_START=12
- LegMixture.msg 0.0 string scenario
- LegMixture.msg 0.1 float64[] weights
- LegMixture.msg 0.2 float64[] states
- LegMixture.msg 0.3 float64[] controls
- LegMixture.msg 0.4 int64[] groups
- LegMixture.msg 0.5 int64[] sources
- LegMixture.msg 0.6 int64[] uav_sources
- LegMixture.msg 0.7 float64[] uav_goals
- LegMixture.msg 0.8 float64 objective
- LegMixture.msg 0.9 float64 gap
- LegMixture.msg 0.10 uint32 iterations
- LegMixture.msg 0.11 string stop
- LegMixture.msg 0.12 float64 solve_seconds
- LegMixture.msg 0.13 float64[] history
- Mixture.msg 0.32 LegMixture[] legs
- Mixture.msg 0.33 string schedule
- Mixture.msg 0.34 float64[] schedule_numbers
parameters:
- planner sensor_timeout=0.0
- sampler max_yaw_rate=1.0
command:
- mfc-planner compile --help
