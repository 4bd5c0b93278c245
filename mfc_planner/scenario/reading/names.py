"""UAV names, which become topic names, file names and spreadsheet cells."""

import re
import unicodedata

from mfc_planner.scenario.parsing.fields import Field, shown

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
# Nothing in a label can begin a formula, lead out of a folder, or open a tag.
LABEL = re.compile(r"\w([\w .#()+-]{0,62}[\w)])?")
# Windows keeps these for devices, with any extension.
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def read_name(field: Field) -> str:
    """Return a name that is safe in all three uses."""
    name = field.text("a name")
    if not NAME.fullmatch(name):
        raise field.error(
            f"{shown(name)} is not a valid UAV name: begin with a letter, and use at most 64 "
            "ASCII letters, digits and underscores"
        )
    if _DEVICES.fullmatch(name):
        raise field.error(f"{name!r} is not a valid UAV name: Windows allows no such file")
    if name == "swarm":
        raise field.error("'swarm' is not a valid UAV name: the swarm's own topics begin with it")
    return name


def read_label(field: Field) -> str:
    """Return a name as other tools write it. It is safe as a file and a cell, if not as a topic."""
    label = unicodedata.normalize("NFC", field.text("a name"))
    if not LABEL.fullmatch(label):
        raise field.error(
            f"{shown(label)} is not a valid UAV name: begin and end with a letter or digit, and "
            "use at most 64 letters, digits, spaces and _ . # ( ) + -"
        )
    if _DEVICES.fullmatch(label.partition(".")[0].strip()):
        raise field.error(f"{label!r} is not a valid UAV name: Windows allows no such file")
    return label


def legal_name(label: str, index: int) -> str:
    """The label of UAV `index` as a name: `Drone 1` gives `Drone_1`, and `7` gives `uav_7`."""
    if NAME.fullmatch(label) and label != "swarm":
        return label
    plain = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
    name = "_".join(re.findall("[A-Za-z0-9]+", plain)) or str(index)
    reserved = name == "swarm" or _DEVICES.fullmatch(name)
    return (f"uav_{name}" if name[0].isdigit() or reserved else name)[:64]


def check_unique(names: tuple[str, ...], field: Field) -> None:
    """Refuse names that would share a file, also where file names ignore letter case."""
    seen: dict[str, int] = {}
    for index, name in enumerate(names):
        first = seen.setdefault(name.lower(), index)
        if first != index:
            note = "" if names[first] == name else f", as {names[first]!r} differs only in case"
            raise field.error(f"UAVs {first} and {index} are both named {name!r}{note}")
