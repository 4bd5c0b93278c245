"""New paths for some UAVs of a flying plan, whose other paths are fixed traffic.

`amend` is the entry. It asks `priorities` who is planned when and who makes way, and `search` finds
one UAV's path among the `swarm`, from `motions` that `costs` prices.

Paths are the control points of B-splines (see `vehicles/spline.py`), on the flying plan's grid.
Here a path of S steps has S + 3 points for every order, and step k depends on points k to k + 3.
Times count in steps, and limits are bounds on the differences of the points.
"""
