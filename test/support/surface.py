"""The public surface as lines of text. Adding to the surface only ever adds lines."""

import argparse
import ast
import dataclasses
import inspect
import json
import typing
from functools import cached_property
from pathlib import Path

import yaml

import mfc_planner

ROOT = Path(mfc_planner.__file__).parents[1]


def call_lines(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    yield f"{name} requires ({', '.join(p.name for p in named if p.default is p.empty)})"
    for index, parameter in enumerate(parameters):
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {parameter.name} at {index}"
        if parameter in named and parameter.default is not parameter.empty:
            yield f"{name} takes {parameter.name}={parameter.default!r}"


def own_classes(hint):
    if inspect.isclass(hint) and getattr(hint, "__module__", "").startswith("mfc_planner"):
        yield hint
    for inner in typing.get_args(hint):
        yield from own_classes(inner)


def member_lines(name, kind, depth=2):
    """A class's members and, in turn, theirs. A result's class may be renamed, so none is named."""
    hints = {}
    for base in reversed(kind.__mro__):
        hints |= vars(base).get("__annotations__", {})
    for member in sorted({*hints, *dir(kind)} - {*dir(ValueError)}):
        value = inspect.getattr_static(kind, member, None)
        if member.startswith("_"):
            continue
        yield f"{name}.{member}"
        if inspect.isfunction(value):
            yield from call_lines(f"{name}.{member}", value)
        elif isinstance(value, property | cached_property):
            getter = value.fget if isinstance(value, property) else value.func
            hints[member] = getter.__annotations__.get("return")
        for inner in own_classes(hints.get(member)) if depth else ():
            if inner.__name__ not in mfc_planner.__all__ and not issubclass(inner, str):
                yield from member_lines(f"{name}.{member}", inner, depth - 1)


def module_lines(module):
    for name in module.__all__:
        value = getattr(module, name)
        yield name
        if not inspect.isclass(value):
            yield from call_lines(name, value)
            for result in own_classes(value.__annotations__.get("return")):
                if result.__name__ not in module.__all__:
                    yield from member_lines(f"{name}()", result)
            continue
        yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-1])
        if dataclasses.is_dataclass(value) or "__init__" in vars(value):
            yield from call_lines(name, value)
        yield from member_lines(name, value)


def command_lines(parser, name="mfc-planner"):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, inner in action.choices.items():
                yield from command_lines(inner, f"{name} {command}")
            continue
        for flag in action.option_strings or [action.dest.upper()]:
            yield f"{name} {flag}"
            if not action.required:
                yield f"{name} [{flag}]"
            yield from (f"{name} {flag} {choice}" for choice in action.choices or ())


def scenario_lines():
    folder = ROOT / "mfc_planner"
    yield from (f"shipped {path.stem}" for path in sorted(folder.glob("scenarios/*.yaml")))
    schema = json.loads((folder / "scenario" / "scenario.schema.json").read_bytes())
    yield from (f"dynamics {name}" for name in schema["properties"]["dynamics"]["enum"])


def interface_lines():
    """A field is listed with its place, since a message gains fields only at its end."""
    for path in sorted(p for kind in ("msg", "srv", "action") for p in (ROOT / kind).iterdir()):
        part = place = 0
        for line in path.read_text(encoding="utf-8").splitlines():
            entry = " ".join(line.partition("#")[0].split())
            if entry == "---":
                part, place = part + 1, 0
            elif "=" in entry.replace("<=", ""):
                yield f"{path.name} {entry.replace(' = ', '=')}"
            elif entry:
                yield f"{path.name} {part}.{place} {entry}"
                place += 1


def parameter_lines():
    """From config/swarm.yaml, which another test holds to what the nodes declare."""
    for node, section in yaml.safe_load((ROOT / "config" / "swarm.yaml").read_bytes()).items():
        for name, default in section["ros__parameters"].items():
            yield f"{node.rpartition('/')[2]} {name}={default!r}"


def launch_lines():
    """From the file's syntax, since the ROS wheels have no `launch` to run it with."""
    for node in ast.walk(ast.parse((ROOT / "launch" / "swarm.launch.py").read_bytes())):
        target = getattr(node.targets[0], "id", "") if isinstance(node, ast.Assign) else ""
        if target == "PARAMETERS":
            yield from (key.value for key in node.value.keys)
        elif target == "arguments":
            yield from (row.elts[0].value for row in node.value.elts if isinstance(row, ast.Tuple))
