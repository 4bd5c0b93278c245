"""YAML or JSON text as a tree that remembers its lines.

The tree is built from the parser's events, so that size and depth are refused on the way and
repeated keys are seen. Scalars stay text: YAML's own typing would read `010` as 8 and `no` as
false, and would not read `1e3` as a number.
"""

import gc
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from mfc_planner.errors import InputError
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.caps import MAX_DEPTH, MAX_OBSTACLES, MAX_UAVS, MAX_VALUES
from mfc_planner.scenario.parsing.text import check_size, normalized

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = {"~", "null", "Null", "NULL"}
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "null", "seq", "map")}
_LONGEST = max(MAX_UAVS, MAX_OBSTACLES)
_CHECKED = 4096  # values between two checkpoints
_DECIMAL_COMMA = re.compile(r"(?<![\d.])-?\d+,\d+(?![\d.])")


class YamlList(list[Any]):
    """A list, with the line of each entry and its own place in the text."""

    __slots__ = ("lines", "span", "text")
    lines: list[int]
    span: tuple[int, int]
    text: str

    def decimal_comma(self) -> str | None:
        """Return a part such as `1,5`, if the list's other commas are followed by spaces."""
        typed = self.text[slice(*self.span)][:1000]
        match = _DECIMAL_COMMA.search(typed) if re.search(r"[,;]\s", typed) else None
        return match[0] if match else None


class YamlMapping(dict[str, Any]):
    """A mapping, with the line of each key."""

    __slots__ = ("lines",)
    lines: dict[str, int]


@dataclass
class _Builder:
    text: str
    events: Iterator[Any]
    anchors: dict[str, tuple[Any, int]]
    values: int = 0
    end: int = 0
    """Where in the text the last list or mapping ended."""

    def node(self, event: Any, depth: int) -> Any:
        kind, before = type(event), self.values
        if kind is yaml.AliasEvent:
            if event.anchor not in self.anchors:
                raise _at(event, f"the alias *{event.anchor} names nothing that ends before it")
            value, size = self.anchors[event.anchor]
            self.values += size
        elif event.tag is not None and event.tag not in _TAGS:
            raise _at(event, f"the YAML tag {event.tag} is not supported: write plain values")
        else:
            self.values += 1
            if kind is yaml.ScalarEvent:
                value = None if event.value in _NULLS and not event.style else event.value
            elif depth >= MAX_DEPTH:
                raise _at(event, f"lists and mappings are nested more than {MAX_DEPTH} deep")
            else:
                build = self.items if kind is yaml.SequenceStartEvent else self.pairs
                value = build(event, depth + 1)
            if event.anchor is not None:
                self.anchors[event.anchor] = value, self.values - before
        if before // _CHECKED != self.values // _CHECKED:
            checkpoint()
        if self.values > MAX_VALUES:
            raise _at(event, f"over the limit of {MAX_VALUES:,} values, with aliases written out")
        return value

    def within(self, start: Any, end: Any) -> Iterator[Any]:
        """Yield the first event of each entry of a list or mapping."""
        for count, event in enumerate(self.events):
            if isinstance(event, end):
                self.end = event.end_mark.index
                return
            if count == _LONGEST:
                raise _at(start, f"what begins here is over the limit of {_LONGEST:,} entries")
            yield event

    def items(self, start: Any, depth: int) -> YamlList:
        items = YamlList()
        items.lines, items.text = [], self.text
        for event in self.within(start, yaml.SequenceEndEvent):
            items.lines.append(event.start_mark.line + 1)
            items.append(self.node(event, depth))
        items.span = start.start_mark.index, self.end
        return items

    def pairs(self, start: Any, depth: int) -> YamlMapping:
        pairs = YamlMapping()
        pairs.lines = {}
        for event in self.within(start, yaml.MappingEndEvent):
            key, line = self.node(event, depth), event.start_mark.line + 1
            if not isinstance(key, str):
                raise _at(event, "expected the name of a key")
            # The tail of `radius: 0,5` reads as a key, and gets a message of its own later.
            if key in pairs and not key.isdigit():
                raise InputError(repeated(pairs.lines[key]), key, line)
            pairs[key], pairs.lines[key] = self.node(next(self.events), depth), line
        merged = pairs.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, YamlMapping):
                raise InputError("only mappings can be merged", "<<", pairs.lines["<<"])
            for key in (key for key in other if key not in pairs):
                pairs[key], pairs.lines[key] = other[key], other.lines[key]
        return pairs

    def document(self) -> Any:
        """Return the only document. An empty one may stand before or after it."""
        found: list[Any] = []
        for event in self.events:
            if type(event) is yaml.DocumentStartEvent:
                found.append(self.node(next(self.events), 0))
                if len(found) > 3 or sum(map(bool, found)) > 1:
                    raise _at(event, "a second document begins here: remove the `---`")
        return next(filter(None, found), None)


def repeated(first_line: int | None) -> str:
    """The message for a key that stands twice in one mapping."""
    where = f" (first on line {first_line})" if first_line else ""
    return f"the key is repeated{where}: keep one, or join the two"


def _at(event: Any, cause: str) -> InputError:
    return InputError(cause, line=event.start_mark.line + 1)


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> InputError:
    marks = [mark for mark in (error.problem_mark, error.context_mark) if mark is not None]
    lines = text.split("\n")
    for mark in marks:
        if "\t" in "".join(lines[mark.line : mark.line + 1])[: mark.column + 1]:
            return InputError("YAML does not allow a tab here: use spaces", line=mark.line + 1)
    cause = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark is not None:
        cause += f", {error.context} that begins on line {error.context_mark.line + 1}"
    cause += "; check the indentation, brackets and colons"
    return InputError(cause, line=marks[0].line + 1 if marks else None)


def parse_document(text: str) -> Any:
    """Return the tree of `YamlMapping`, `YamlList`, text and None. An empty document gives None."""
    check_size(len(text), "the text")
    text = normalized(text)
    # Each of these marks stands for a value, and counting them is far quicker than parsing.
    if sum(map(text.count, (",", "[", "{", ": ", "- "))) > MAX_VALUES:
        raise InputError(f"the text is over the limit of {MAX_VALUES:,} values")
    if odd := re.search("[\0-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff\ufffe\uffff]", text):
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(f"the character U+{ord(odd[0]):04X} is not text", line=line)
    # Left by a wrong code page. YAML refuses most of them even in comments, and breaks at the rest.
    text = re.sub("[\x80-\x9f\u2028\u2029]", "\ufffd", text)
    # The tree has no cycles, and looking for them as it grows would double the time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return _Builder(text, yaml.parse(text, _LOADER), {}).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text) from None
    finally:
        if collecting:
            gc.enable()
