# An obstacle, with the keys of a scenario file. Leave at zero what its type does not have.
# A 2D scenario ignores center.z and size.z.

string SPHERE=sphere
string BOX=box
string CYLINDER=cylinder

string type
geometry_msgs/Point center
float64 radius               # Sphere and cylinder.
float64 height               # Cylinder, along its own z.
geometry_msgs/Vector3 size   # Box: its full extent.
geometry_msgs/Vector3 rpy    # Box and cylinder: radians about the fixed x, y and z axes.
TrackPoint[] track           # In place of center: it moves on straight lines between these.

# Only on `tracked_obstacles`, which takes no track.
string id                        # A report replaces the earlier one with this id.
geometry_msgs/Vector3 velocity   # At the stamp, in the header's frame. Zero if it is not known.
