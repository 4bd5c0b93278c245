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
- Scenario.fence
- Scenario.site
interfaces:
- Assignment.msg 0.18 int64[] later_atoms
- Assignment.msg 0.19 string[] attempts
- Assignment.msg 0.20 float64[] start_yaws
- Assignment.msg 0.21 float64[] start_yaw_rates
- Assignment.msg 0.22 float64 max_yaw_rate
- ErrorCode.msg uint16 WRONG_START=12
- ErrorCode.msg uint16 UNSAFE=13
- Execute.srv 0.0 uint64 plan_id
- Execute.srv 0.1 uint8[] plan_file
- Execute.srv 0.2 bool reset
- Execute.srv 1.0 uint16 error_code
- Execute.srv 1.1 string error_msg
- Execute.srv 1.2 uint64 plan_id
- GetPlanFile.srv 0.0 uint64 plan_id
- GetPlanFile.srv 1.0 uint16 error_code
- GetPlanFile.srv 1.1 string error_msg
- GetPlanFile.srv 1.2 uint8[] plan_file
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
- Plan.srv 0.16 bool preview
- Plan.srv 0.17 string[] names
- PlanSwarm.action 0.16 bool preview
- PlanSwarm.action 0.17 string[] names
client:
- SwarmClient.execute
- SwarmClient.execute requires (plan)
- SwarmClient.execute takes reset=False
- SwarmClient.execute takes timeout=180.0
- SwarmClient.preview
- SwarmClient.save
- SwarmClient.save requires (path)
- SwarmClient.save takes timeout=180.0
launch:
- plan
graph:
- planner serves execute mfc_planner/srv/Execute
- planner serves get_plan_file mfc_planner/srv/GetPlanFile
- planner publishes swarm/preview mfc_planner/msg/Flight
parameters:
- planner plan=''
- planner preview_time=10.0
- planner sensor_timeout=0.0
- sampler max_yaw_rate=1.0
command:
- mfc-planner check PATH
- mfc-planner check [--json]
- mfc-planner check [--scenario]
- mfc-planner export --format kml
- mfc-planner export --format skyc
- mfc-planner plot [--scenario]
- mfc-planner compile --help
scenarios:
- shipped hillside
