"""A scenario as text and attached maps, for plan files and messages. Neither names a file."""

import hashlib
from collections.abc import Sequence
from weakref import WeakValueDictionary

from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.parsing.document import parse_document
from mfc_planner.scenario.reading.read import read_tree
from mfc_planner.scenario.values import Scenario
from mfc_planner.scenario.write import scenario_text

# A map that is still in use comes back as the same object, so its search trees are built once.
_IN_USE: WeakValueDictionary[bytes, MapGeometry] = WeakValueDictionary()


def _decoded(blob: bytes) -> MapGeometry:
    key = hashlib.sha256(blob).digest()
    _IN_USE[key] = geometry = _IN_USE.get(key) or MapGeometry.from_bytes(blob)
    return geometry


def pack_scenario(scenario: Scenario) -> tuple[str, tuple[bytes, ...]]:
    """Return YAML that names each map by its digest, and the bytes of those maps."""
    maps = dict.fromkeys(obstacle.geometry for obstacle in scenario.obstacles if obstacle.geometry)
    return scenario_text(scenario), tuple(geometry.to_bytes() for geometry in maps)


def unpack_scenario(text: str, blobs: Sequence[bytes] = ()) -> Scenario:
    """Undo `pack_scenario`, and validate. The blobs may be in any order, and among others."""
    return read_tree(parse_document(text), maps=[_decoded(blob) for blob in blobs])
