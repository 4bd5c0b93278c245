"""A scenario as text and attached maps, for plan files and messages. Neither names a file."""

from collections.abc import Sequence

from mfc_planner.scenario.document import parse_document
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.read import read_tree
from mfc_planner.scenario.values import Scenario
from mfc_planner.scenario.write import maps_of, scenario_text


def pack_scenario(scenario: Scenario) -> tuple[str, tuple[bytes, ...]]:
    """Return YAML, and the bytes of each map that it refers to by number."""
    return scenario_text(scenario), tuple(geometry.to_bytes() for geometry in maps_of(scenario))


def unpack_scenario(text: str, blobs: Sequence[bytes] = ()) -> Scenario:
    """Undo `pack_scenario`. The text is validated like any other."""
    return read_tree(parse_document(text), maps=[MapGeometry.from_bytes(blob) for blob in blobs])
