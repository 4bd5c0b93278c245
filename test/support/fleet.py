"""Vehicles that know only setpoints and odometry, and a radio link that can fail."""

import threading
import time
from collections import defaultdict
from functools import partial

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from trajectory_msgs.msg import MultiDOFJointTrajectory

from mfc_planner import msg
from mfc_planner.ros import topics
from mfc_planner.ros.flight import flying_at, read_flight
from mfc_planner.ros.messages.convert import SECOND, header, nanoseconds, stamp, vectors

TICK = 0.04
GAIN = 4.0  # rad/s
MOST_PUSH = 8.0  # m/s^2 on each axis
FAILSAFE = 3 * SECOND  # without a setpoint, after which a vehicle stays where it is


class Fleet:
    """Point masses under a PD controller, on a thread of their own. They keep the `clock`.

    `starts` gives each name its position. Those in `origins` fly in a frame that begins there.
    `heard` has each one's setpoints: the stamp, and position, velocity and acceleration.
    """

    def __init__(self, namespace, starts, origins=(), frame="map"):
        self.names, self.frame, self.speed, self.now = list(starts), frame, 1.0, 1000 * SECOND
        self.origins = np.array([dict(origins).get(name, (0, 0, 0)) for name in starts], float)
        self.positions = np.array(list(starts.values()), float)
        self.velocities, self.heard = np.zeros_like(self.positions), defaultdict(list)
        self._context, self._ticked = rclpy.Context(), time.monotonic()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = node = rclpy.create_node("fleet", namespace=namespace, context=self._context)
        self._clock, self._odometry = node.create_publisher(Clock, "clock", 1), []
        for name in starts:
            topic = f"{name}/local_odom" if name in origins else f"{name}/odom"
            self._odometry.append(node.create_publisher(Odometry, topic, topics.NEWEST))
            hear = partial(self._hear, name)
            node.create_subscription(MultiDOFJointTrajectory, f"{name}/setpoint", hear, 1)
        node.create_timer(TICK, self._tick)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(node)
        self._running, self._thread = True, threading.Thread(target=self._spin)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        self.node.destroy_node()
        self._context.shutdown()

    def _spin(self):
        while self._running:
            self._executor.spin_once(timeout_sec=TICK)

    def _hear(self, name, message):
        (point,) = message.points
        assert message.joint_names == [name] and nanoseconds(point.time_from_start) == 0
        parts = point.transforms[0].translation, point.velocities[0].linear
        motion = vectors([*parts, point.accelerations[0].linear], 3)
        self.heard[name].append((nanoseconds(message.header.stamp), motion))

    def assert_on_plans(self, messages, names, since=0):
        """Every setpoint is that of the plan which the whole swarm had then, by these Flights."""
        flights = tuple(map(read_flight, messages))
        for name in names:
            row, heard = (
                self.names.index(name),
                [one for one in self.heard[name] if one[0] >= since],
            )
            assert heard
            for sent, motion in heard[::3]:
                flight = flying_at(flights, sent)
                due = flight.plan.trajectory.at(flight.elapsed(sent))[:, row]
                due[0] -= self.origins[row]
                due[1:] *= sent >= flight.start
                assert np.allclose(motion, due, rtol=0, atol=1e-3)

    def _tick(self):
        before, self._ticked = self._ticked, time.monotonic()
        # On a busy machine the clock waits for the vehicles.
        seconds = min(self._ticked - before, 2 * TICK) * self.speed
        last = [self.heard[name][-1] if self.heard[name] else (0, None) for name in self.names]
        ages = np.array([[self.now - sent] for sent, _ in last]) / SECOND
        held = np.array([self.positions - self.origins, *np.zeros((2, *self.positions.shape))])
        for row, (sent, motion) in enumerate(last):
            if self.now - sent < FAILSAFE:
                held[:, row] = motion
        for _ in range(steps := int(seconds / 0.02) + 1):
            due = self.origins + held[0] + ages * held[1] + ages**2 / 2 * held[2]
            lag = held[1] + ages * held[2] - self.velocities
            push = held[2] + GAIN**2 * (due - self.positions) + 2 * GAIN * lag
            push = push.clip(-MOST_PUSH, MOST_PUSH)
            self.velocities = self.velocities + push * seconds / steps
            self.positions = self.positions + self.velocities * seconds / steps
            ages += seconds / steps
        self.now += int(seconds * SECOND)
        self._clock.publish(Clock(clock=stamp(self.now)))
        message = Odometry(header=header(self.now, self.frame), child_frame_id="base_link")
        at, speed = message.pose.pose.position, message.twist.twist.linear
        states = np.hstack([self.positions - self.origins, self.velocities]).tolist()
        for publisher, state in zip(self._odometry, states, strict=True):
            at.x, at.y, at.z, speed.x, speed.y, speed.z = state
            publisher.publish(message)


class Radio:
    """Carries the exchange between the sampler and a follower in the namespace `far`.

    A message for which `loses` is true is lost. As DDS does, the radio tries the last one again.
    """

    def __init__(self, node):
        self.loses, self._node, self._known, self._unsent = lambda message: False, node, set(), {}
        self._up = node.create_publisher(msg.FollowerReport, topics.REPORTS, 1)
        node.create_subscription(msg.FollowerReport, f"far/{topics.REPORTS}", self._report, 10)
        node.create_timer(0.1, self._repair)

    @staticmethod
    def remappings(namespace, name):
        """Only that exchange goes over the radio."""
        shared = [f"{name}/{end}" for end in ("setpoint", "odom", "local_odom", "origin")]
        rules = [f"{topic}:={namespace}/{topic}" for topic in (*shared, topics.STATE_RULES)]
        return [f"__ns:={namespace}/far", f"/clock:={namespace}/clock", *rules]

    def _report(self, report):
        if report.id not in self._known:
            self._known.add(report.id)
            topic, kind, qos = topics.orders(report.id), msg.FollowerOrders, topics.latched()
            down = self._node.create_publisher(kind, f"far/{topic}", qos)
            self._node.create_subscription(kind, topic, partial(self._send, down), qos)
        self._send(self._up, report)

    def _send(self, publisher, message):
        self._unsent[publisher] = message
        if not self.loses(message):
            publisher.publish(self._unsent.pop(publisher))

    def _repair(self):
        for publisher, message in list(self._unsent.items()):
            self._send(publisher, message)
