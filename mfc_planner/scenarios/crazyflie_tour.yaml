# Six Crazyflies take off, pass a stack of crates, hover in a tilted ring and land where they began.
version: 1
frame: world
dynamics: multirotor
limits: {speed: 1.0, acceleration: 1.0, climb_rate: 0.6, descent_rate: 0.4}
bounds: {min: [-2.2, -1.6, 0.0], max: [2.2, 1.6, 2.0]}
safety: {separation: 0.25, clearance: 0.15, downwash: 2.5, min_height: 0.4, tracking: 0.07}
obstacles:
  - {type: box, center: [0.0, 0.0, 0.6], size: [0.5, 0.8, 1.2], rpy: [0, 0, 0.3]}
groups:
  - names: [cf1, cf2, cf3, cf4, cf5, cf6]
    start:
      positions:
        - [-1.8, -0.5, 0.0]
        - [-1.8, 0.0, 0.0]
        - [-1.8, 0.5, 0.0]
        - [-1.3, -0.5, 0.0]
        - [-1.3, 0.0, 0.0]
        - [-1.3, 0.5, 0.0]
    via:
      - assign: any
        tolerance: 0.05
        hold: 2
        positions:
          - [1.95, 0.0, 1.4]
          - [1.68, 0.52, 1.25]
          - [1.12, 0.52, 0.95]
          - [0.85, 0.0, 0.8]
          - [1.12, -0.52, 0.95]
          - [1.68, -0.52, 1.25]
    goal: home
