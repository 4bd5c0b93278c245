# Twelve quadrotors take off in a side room, fly through its doors, past a forklift and between the
# racks, and land at the far end of the hall.
version: 1
dynamics: multirotor
limits: {speed: 2.0, acceleration: 2.0}
bounds: {min: [0, 0, 0], max: [18, 10, 2.5]}
safety: {separation: 0.4, clearance: 0.2, downwash: 2, min_height: 0.6, tracking: 0.08}
obstacles:
  - {type: map, file: maps/warehouse.yaml}
  - {type: box, size: [1.2, 2.0, 2.4], track: [[0, 7, 1.2, 1.2], [12, 7, 8.8, 1.2]]}
groups:
  - start:
      height: 0
      positions: [
        [1.2, 3.5], [1.2, 4.5], [1.2, 5.5], [1.2, 6.5],
        [2.2, 3.5], [2.2, 4.5], [2.2, 5.5], [2.2, 6.5],
        [3.2, 3.5], [3.2, 4.5], [3.2, 5.5], [3.2, 6.5],
      ]
    goal:
      height: 0
      positions: [
        [15, 3.5], [15, 4.5], [15, 5.5], [15, 6.5],
        [16, 3.5], [16, 4.5], [16, 5.5], [16, 6.5],
        [17, 3.5], [17, 4.5], [17, 5.5], [17, 6.5],
      ]
      assign: any
      tolerance: 0.05
