"""Names for the array types in signatures, and the vector helpers that NumPy lacks."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

# A kernel's arguments also state their element type and number of axes. It is compiled from these.
Floats1D = Annotated[Floats, "float64", 1]
Floats2D = Annotated[Floats, "float64", 2]
Floats3D = Annotated[Floats, "float64", 3]
Floats4D = Annotated[Floats, "float64", 4]
Float32s1D = Annotated[Floats, "float32", 1]
Float32s2D = Annotated[Floats, "float32", 2]
Float32s3D = Annotated[Floats, "float32", 3]
Ints1D = Annotated[Ints, "int64", 1]
Ints2D = Annotated[Ints, "int64", 2]
Int32s1D = Annotated[Ints, "int32", 1]
Int32s2D = Annotated[Ints, "int32", 2]
Int32s3D = Annotated[Ints, "int32", 3]
Bytes1D = Annotated[Ints, "uint8", 1]
Bytes2D = Annotated[Ints, "uint8", 2]
Flags1D = Annotated[Flags, "bool_", 1]
Flags2D = Annotated[Flags, "bool_", 2]
Flags3D = Annotated[Flags, "bool_", 3]


def in_3d(vectors: Floats, z: float = 0.0) -> Floats:
    """A copy of (..., d) vectors, with that `z` if they have none."""
    padded = np.full((*vectors.shape[:-1], 3), z, float)
    padded[..., : vectors.shape[-1]] = vectors
    return padded


def norms(vectors: Floats) -> Floats:
    """The lengths of (..., d) vectors. Unlike `np.linalg.norm`, it makes no copy of them."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))
