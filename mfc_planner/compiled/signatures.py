"""The types that a kernel is compiled for, read from the annotations of its arguments.

An argument is a `float`, an `int`, a `bool`, an array such as `arrays.Floats2D`, or a tuple or
`NamedTuple` of these. So no list of signatures is kept beside the kernels, and none goes stale.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, get_args, get_origin

import numpy as np
from numba.core import types as numba_types

types: Any = numba_types  # Its stubs lack the iteration over a tuple type.

Variant = Mapping[str, Any]
"""Annotations that replace those of some arguments."""

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}


def _numba_type(annotation: Any) -> Any:
    """Raises `KeyError` for an annotation that leaves the type open, such as `Floats`."""
    if get_origin(annotation) is Annotated:
        _, element, axes = get_args(annotation)
        return types.Array(getattr(types, element), axes, "C")
    if get_origin(annotation) is tuple:
        return types.BaseTuple.from_types([_numba_type(part) for part in get_args(annotation)])
    if hasattr(annotation, "_fields"):
        fields = [_numba_type(part) for part in annotation.__annotations__.values()]
        return types.BaseTuple.from_types(fields, annotation)
    return _SCALARS[annotation]


def declared_signatures(function: Callable[..., Any], variants: Sequence[Variant]) -> list[tuple]:
    """The numba types of the arguments in each variant. It is empty if any type is left open."""
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    annotated = [{**function.__annotations__, **variant} for variant in variants]
    try:
        return [tuple(_numba_type(each[name]) for name in names) for each in annotated]
    except KeyError:
        return []


def fits(value: Any, kind: Any) -> bool:
    """Whether a value can be given this numba type without loss. An array keeps its elements."""
    if isinstance(kind, tuple | types.BaseTuple):
        alike = type(value) is getattr(kind, "instance_class", tuple) and len(value) == len(kind)
        return alike and all(map(fits, value, kind))
    if isinstance(kind, types.Array):
        shaped = type(value) is np.ndarray and value.ndim == kind.ndim
        return shaped and value.dtype == kind.dtype.name
    return np.isscalar(value) and np.can_cast(np.asarray(value).dtype, kind.name)


def call_converted(function: Callable[..., Any], signature: tuple, *args: Any) -> Any:
    """Call with arguments that `fits` accepts. Writes to a copied array reach the original."""
    copies = []

    def convert(value: Any, kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            parts = tuple(map(convert, value, kind))
            return type(value)(*parts) if hasattr(value, "_fields") else parts
        if not isinstance(kind, types.Array):
            return np.dtype(kind.name).type(value)
        copy = np.require(value, requirements=("C", "ALIGNED", "WRITEABLE"))
        if copy is not value and value.flags.writeable:
            copies.append((value, copy, copy.copy()))
        return copy

    result = function(*map(convert, args, signature))
    for original, copy, before in copies:
        # Other threads may be filling in the rest. Unlike `!=`, this takes NaN as equal to NaN.
        bits = f"u{copy.itemsize}"
        np.copyto(original, copy, where=copy.view(bits) != before.view(bits))
    return result
