"""A new certificate for a plan from a file or a message, whose own is only a claim."""

from dataclasses import replace

from mfc_planner.certificate.certify import certify
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.flight.plan import Plan
from mfc_planner.msg import ErrorCode
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.vehicles.custom import dynamics_of


def certificate_of(plan: Plan) -> Certificate:
    """What can be proven of the plan's arrays under its scenario."""
    scenario = plan.scenario
    return certify(scenario, dynamics_of(scenario), plan.states, plan.controls, plan.goals)


def certified_again(plan: Plan) -> Plan:
    """The plan with that certificate. Raises `PlanRefused` unless it is safe."""
    if not (certificate := certificate_of(plan)).safe:
        raise PlanRefused(ErrorCode.UNSAFE, certificate.violations[0].message)
    return replace(plan, certificate=certificate)
