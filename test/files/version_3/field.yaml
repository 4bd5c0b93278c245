version: 1
dynamics: multirotor
site: {origin: [47.4, 8.5, 488.0]}
fence: {keep_in: [[-4, -4], [20, -4], [20, 12], [-4, 12]], keep_out: [[[3, 6], [5, 6], [4, 8]]]}
limits: {speed: 3, acceleration: 2, touchdown_rate: 0.6}
safety: {separation: 1, takeoff_height: 2}
groups:
  - start: {positions: [[0, 0, 12], [0, 2, 12.4]], pads: true}
    via:
      - {positions: [[5, 0, 16]], assign: any, spare: park, tolerance: 0.1, at: 9, color: [255, 0, 0]}
      - {positions: [[8, 0, 16], [8, 2, 16]], track: [[0, 0, 0, 0], [4, 5, 0, 0]], tolerance: 0.1}
    goal: home
