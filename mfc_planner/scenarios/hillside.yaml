# Eight quadrotors take off from a slope, fly round the corner of an L-shaped field and past a barn,
# line up over the top of the field, and come home.
version: 1
dynamics: multirotor
site: {origin: [47.3977, 8.5456, 488.0]}
fence:
  keep_in: [[0, 0], [70, 0], [70, 25], [28, 25], [28, 70], [0, 70]]
  keep_out: [[[15, 36], [23, 38], [21, 46], [13, 44]]]
limits: {speed: 6, acceleration: 3, climb_rate: 3, descent_rate: 2, touchdown_rate: 0.5}
safety: {separation: 2, clearance: 1.5, tracking: 0.5, takeoff_height: 4}
obstacles:
  - {type: map, file: maps/hillside.obj}
groups:
  - start:
      pads: true
      positions: [
        [52, 8, 0.8], [56, 8, 0.8], [60, 8, 0.8], [64, 8, 0.8],
        [52, 12, 1.2], [56, 12, 1.2], [60, 12, 1.2], [64, 12, 1.2],
      ]
    via:
      - positions: [
          [5, 62, 16], [11, 62, 16], [17, 62, 16], [23, 62, 16],
          [5, 62, 21], [11, 62, 21], [17, 62, 21], [23, 62, 21],
        ]
        assign: any
        tolerance: 0.1
        hold: 3
    goal: home
