# What release 0.3.0 adds, in the words of support/surface.py.
library:
- Scenario.axes
interfaces:
- Assignment.msg 0.20 float64[] start_yaws
- Assignment.msg 0.21 float64[] start_yaw_rates
- Assignment.msg 0.22 float64 max_yaw_rate
- ErrorCode.msg uint16 WRONG_START=12
parameters:
- planner sensor_timeout=0.0
- sampler max_yaw_rate=1.0
command:
- mfc-planner compile --help
