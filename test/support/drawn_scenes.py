"""Scenes of made plans, as a subscriber gets them. Plans start at the stamp 0."""

import numpy as np
from marker_reader import Shown

from mfc_planner import msg
from mfc_planner.ros.flight import PAUSE, flying_at, schedule
from mfc_planner.ros.markers.display import plans_with
from mfc_planner.ros.markers.scene import MarkerScene, Plans, writer
from mfc_planner.ros.markers.snapshot import Report, Snapshot
from mfc_planner.ros.messages import convert
from mfc_planner.stopping.brake import brake


def stamp(seconds):
    return round(seconds * convert.SECOND)


def flight_of(plan, altitude=0.0, plan_id=2, start=0.0):
    return schedule(plan, msg.Mixture(plan_id=plan_id, altitude=altitude), stamp(start), 0)


def stopped(plans, seconds, kind=PAUSE, **verdict):
    """Those plans, and a stop at that time."""
    last, flying = plans.flights[-1], flying_at(plans.flights, stamp(seconds))
    stop = brake(flying.plan, flying.elapsed(stamp(seconds)))
    mixture = msg.Mixture(
        plan_id=last.plan_id + 1,
        replaces=msg.Mixture.REPLACES_PREVIOUS,
        previous_plan_id=last.plan_id,
        **convert.packed(mission=last.mission.scenario),
    )
    start = flying.start + stamp(stop.begins)
    return plans_with(plans, schedule(stop.plan, mixture, start, 0, kind=kind, **verdict), start)


def snapshot_of(flight, seconds, notices=(), watched=True, tracked=(), **status):
    """The UAVs are on their paths."""
    names, verdict = list(flight.scenario.names), flight.message.assignment
    usual = {"state": msg.Status.FLYING, "safe": True, "names": names, "num_uavs": len(names)}
    usual |= {"separation": verdict.separation, "clearance": verdict.clearance}
    measured = msg.Status(plan_id=flight.plan_id, **usual | status)
    points = np.full((len(names), 3), flight.altitude)
    points[:, : flight.scenario.dim] = flight.plan.trajectory.at(flight.elapsed(stamp(seconds)))[0]
    report = Report(
        (flight,), measured, tuple(notices), False, watched, msg.Obstacles(obstacles=tracked)
    )
    return Snapshot(report, stamp(seconds), points)


def messages(plans, snapshot, preview=None, writers=None):
    """Of `markers` and of `markers/live`."""
    last, (whole, live) = plans.flights[-1], writers or (writer(False), writer(True))
    scene = MarkerScene(last.mission, last.altitude, plans, preview)
    return (
        whole.write(scene.frame, scene.whole(snapshot), 5),
        live.write(scene.frame, scene.live(snapshot, scene.remarks(snapshot)), 5),
    )


def drawn(plan, seconds=0.0, altitude=0.0, preview=None, live=False, **report):
    """What one of the topics shows of a plan, or of `Plans`, at that time."""
    plans = plan if isinstance(plan, Plans) else Plans((flight_of(plan, altitude),))
    snapshot = snapshot_of(plans.flights[-1], seconds, **report)
    return Shown(messages(plans, snapshot, preview)[live])
