"""The limits on any zip file from outside: a plan file, a zip of tables or a compiled show."""

import io
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from mfc_planner.errors import InputError
from mfc_planner.scenario.parsing.text import check_size

MAX_BYTES = 4 * 2**30
"""Of an archive, and of its members once they are unpacked. A multirotor takes 96 bytes a step."""

# What zipfile and NumPy's header parser raise on damaged bytes.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, OSError, EOFError, ValueError),
    *(SyntaxError, TypeError, OverflowError, NotImplementedError, RuntimeError),
)


ZipSource = str | os.PathLike[str] | bytes
"""A path, or the bytes of a file."""


@contextmanager
def open_zip(source: ZipSource, kind: str, maker: str = "") -> Iterator[zipfile.ZipFile]:
    """Yield the archive. Damage that shows while it is read becomes `InputError`.

    Messages call it a `kind`, such as `plan file`, from its `maker`. Nothing is unpacked to disk.
    """
    limit = f"over the limit of {MAX_BYTES // 2**30} GiB"
    data = source if isinstance(source, bytes) else None
    name = "what was sent" if isinstance(source, bytes) else os.path.expanduser(source)
    if data is None and not os.path.isfile(name):
        raise InputError(f"there is no {kind} {name}")
    try:
        if (os.path.getsize(name) if data is None else len(data)) > MAX_BYTES:
            raise InputError(f"it is {limit}")
        with zipfile.ZipFile(name if data is None else io.BytesIO(data)) as archive:
            if sum(info.file_size for info in archive.infolist()) > MAX_BYTES:
                raise InputError(f"its contents are {limit}")
            if len(archive.NameToInfo) < len(archive.infolist()):
                raise InputError("it holds two files of one name, and readers differ on those")
            yield archive
    except InputError as error:
        raise InputError(f"{name} is not a usable {kind}: {error}") from None
    except PermissionError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    except _DAMAGE as error:
        origin = f" from {maker}" if maker else ""
        raise InputError(f"{name} is damaged, or is not a {kind}{origin} ({error})") from None


def check_packing(info: zipfile.ZipInfo, key: str = "") -> None:
    """Refuse bzip2 and LZMA, for which zipfile sets no bound on what one read unpacks."""
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("is packed in a way that is not read: use deflate", key)


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return a member of text. No more is unpacked than the archive declares for it."""
    if (info := archive.NameToInfo.get(name)) is None:
        raise InputError("this file is missing", name[:200])
    check_size(info.file_size, name[:200])
    check_packing(info, name[:200])
    with archive.open(info) as member:
        return member.read(info.file_size)
