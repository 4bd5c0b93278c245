"""JSON and XML from other tools, within limits on size and nesting. No entity is expanded."""

import json
import re
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from mfc_planner.errors import InputError
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.caps import MAX_NESTING, MAX_VALUES
from mfc_planner.scenario.parsing.text import check_size

_TOO_DEEP = f"it is nested more than {MAX_NESTING} deep"


def parse_json(text: str | bytes, most_values: int = MAX_VALUES) -> Any:
    """Return the value of JSON text, or raise an `InputError`. Bytes are UTF-8.

    Size, depth and the number of values are checked before anything is built. A key may not
    repeat, and NaN and Infinity are refused. A literal such as 1e999 still reads as infinite.
    """
    check_size(len(text), "the JSON")
    data = text.encode(errors="replace") if isinstance(text, str) else text
    marks = _structure(data)
    if len(marks) - marks.count(b"]") > most_values:
        raise InputError(f"the JSON is over the limit of {most_values:,} values")
    brackets = np.frombuffer(marks.replace(b",", b""), np.uint8)
    if np.where(brackets == ord("["), 1, -1).cumsum().max(initial=0) > MAX_NESTING:
        raise InputError(_TOO_DEEP)
    checkpoint()
    try:
        return json.loads(data.decode("utf-8-sig"), object_pairs_hook=_unique, parse_constant=_odd)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", line=error.lineno) from None
    except ValueError as error:
        raise InputError(f"not valid JSON: {str(error)[:200]}") from None


def _structure(data: bytes) -> bytes:
    """The commas and brackets that stand outside strings, with braces turned into brackets."""
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    others = bytes(set(range(256)) - set(b'"[]{},'))
    marks = np.frombuffer(unescaped.translate(bytes.maketrans(b"{}", b"[]"), others), np.uint8)
    quotes = marks == ord('"')
    return marks[~(np.logical_xor.accumulate(quotes) | quotes)].tobytes()


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"the key {key[:64]!r} is repeated")
        mapping[key] = value
    return mapping


def _odd(word: str) -> NoReturn:
    raise ValueError(f"{word} is not a finite number")


def parse_xml(text: str) -> Element:
    """Return the root of XML text, or raise an `InputError`. Tags lose their namespace prefix.

    Entities can only be declared in a DOCTYPE, so that is refused.
    """
    check_size(len(text), "the XML")
    if text.count("<") + text.count("=") > MAX_VALUES:
        raise InputError(f"the XML is over the limit of {MAX_VALUES:,} tags and attributes")
    # The text is decoded already, whatever encoding it declares.
    parser, builder, depth = expat.ParserCreate("utf-8"), TreeBuilder(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_NESTING:
            raise InputError(_TOO_DEEP, line=parser.CurrentLineNumber)
        checkpoint()
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def doctype(*_: object) -> NoReturn:
        cause = "a DOCTYPE is not read, since it can declare entities: remove it"
        raise InputError(cause, line=parser.CurrentLineNumber)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, doctype
    parser.buffer_text = True
    try:
        # Blank lines before the declaration are common, though XML forbids them.
        parser.Parse(
            re.sub(r"\A(\s*)<\?xml [^>]{0,200}>", r"\1", text).encode(errors="replace"), True
        )
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"not valid XML: {cause}", line=error.lineno) from None
    return builder.close()
