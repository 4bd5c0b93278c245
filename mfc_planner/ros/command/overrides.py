"""Parameters from a command line, in a form that wins over every file of the user's."""

import json
from collections.abc import Mapping
from pathlib import Path

# ROS merges all files and `-p` rules by their node patterns, and applies the patterns in the order
# in which each first appeared. So `/**` or a node's name can lose to an earlier file that has it
# too. This pattern matches every node as well, and no other file has a reason to use it.
_EVERY_NODE = "/**/**"


def write_overrides(path: Path, values: Mapping[str, object]) -> Path:
    """Write a parameter file, to be given to a node after all others."""
    tree = {_EVERY_NODE: {"ros__parameters": values}}
    path.write_text(json.dumps(tree, ensure_ascii=False), encoding="utf-8")
    return path
