"""Publish `<uav>/pose` from tf, for Crazyswarm2's simulator, which gives its drones only there.

python3 examples/poses_from_tf.py cf1 cf2
"""

import sys
from contextlib import suppress

import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.executors import ExternalShutdownException
from rclpy.utilities import remove_ros_args
from tf2_msgs.msg import TFMessage


def main():
    rclpy.init()
    node, names = rclpy.create_node("poses_from_tf"), remove_ros_args(sys.argv)[1:]
    publishers = {name: node.create_publisher(PoseStamped, f"{name}/pose", 1) for name in names}

    def relay(message):
        for one in message.transforms:
            if one.child_frame_id in publishers:
                stamped, shift = PoseStamped(header=one.header), one.transform.translation
                at, stamped.pose.orientation = stamped.pose.position, one.transform.rotation
                at.x, at.y, at.z = shift.x, shift.y, shift.z
                publishers[one.child_frame_id].publish(stamped)

    node.create_subscription(TFMessage, "/tf", relay, 1)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
