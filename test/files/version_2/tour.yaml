# Written for plan format 2. Never edit the files of this folder: they must go on opening.
version: 1
dynamics: multirotor
limits: {speed: 2, acceleration: 2, jerk: 6, climb_rate: 1, descent_rate: 0.8}
bounds: {min: [-1, -2, 0], max: [5, 3, 3]}
safety: {separation: 0.6, clearance: 0.1, min_height: 0.5, pad_separation: 0.3, tracking: 0.05}
obstacles:
  - {type: map, file: post.yaml}
  - {type: map, file: lamp.pcd, position: [2, 1.2, 1.5]}
  - {type: map, file: crate.obj, scale: 0.001, position: [2, -1.5, 0]}
  - {type: sphere, radius: 0.2, track: [[0, 3, -2, 2], [6, 3, 3, 2]]}
groups:
  - names: [red, green]
    start: {positions: [[0, 0, 0], [0, 0.5, 0]]}
    via:
      - {positions: [[4, 0, 1], [4, 1, 1], [4, 2, 1]], assign: any, tolerance: 0.05, hold: 1}
    goal: home
  - names: [slow]
    limits: {speed: 1}
    start: {positions: [[0, 2, 0]]}
    goal: {positions: [[3, 2.6, 0]], tolerance: 0.05}
