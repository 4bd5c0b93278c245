# A made-up hall of 18 by 10 m, as Nav2's map server reads it: a side room, two doors, three racks.
image: warehouse.png
mode: trinary
resolution: 0.05
origin: [-0.5, -0.5, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
