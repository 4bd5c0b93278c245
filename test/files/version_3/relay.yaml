# Written for plan format 3. Never edit the files of this folder: they must go on opening.
version: 1
axes: enu
dynamics: multirotor
limits: {speed: 2, acceleration: 2}
bounds: {min: [-1, -2, 0], max: [5, 3, 3]}
safety: {separation: 0.6, clearance: 0.1, min_height: 0.5, pad_separation: 0.3}
obstacles:
  - {type: cylinder, center: [2, 0.4, 1.5], radius: 0.3, height: 3}
groups:
  - names: [red, green]
    start: {positions: [[0, 0, 0], [0, 1, 0]]}
    via:
      - {positions: [[4, 1, 1], [4, 0, 1]], assign: fixed, tolerance: 0.05, hold: 1}
    goal: home
