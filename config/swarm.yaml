# The parameters of the nodes, at their defaults. docs/ros.md describes each.
/**/planner:
  ros__parameters:
    scenario: swarm_100
    plan: ""
    num_uavs: 0
    autostart: true
    seed: 0
    method: corrective
    iterations: 0
    gap: 0.0
    time_budget: 0.0
    altitude: 0.0
    replan_period: 0.0
    replan_lead: 1.0
    preview_time: 10.0
    sim: true
    state_timeout: 0.5
    state_tolerance: 0.1
    timeout: 0.0
    recovery_time: 3.0
    stop_when_unsafe: true
    sense_obstacles: false
    uav_radius: 0.0
    sensor_timeout: 0.0
    tracked_spread: 0.5
    tracked_horizon: 3.0
    tracked_timeout: 1.0
    tracked_lead: 0.5
    auto_resume: false
    preview_clicks: false
    discovery_time: 10.0

/**/sampler:
  ros__parameters:
    draws: low_variance
    start_delay: 1.0
    switch_margin: 0.25
    publish_trajectories: false
    max_yaw_rate: 1.0
    require_followers: false
    ack_timeout: 2.0
    discovery_time: 10.0

/**/simulator:
  ros__parameters:
    rate: 30.0
    real_time_factor: 1.0
    publish_clock: true
    publish_odometry: false
    wind: 0.0
    noise: 0.0
    seed: 0
    physics: ideal
    drone: ""

/**/monitor:
  ros__parameters:
    rate: 20.0

/**/follower:
  ros__parameters:
    output: setpoint
    uavs: ""
    setpoint_rate: 50.0
    sim: false
