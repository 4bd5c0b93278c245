"""The one place where a typed file becomes text."""

import codecs
import stat
from pathlib import Path

from mfc_planner.errors import InputError
from mfc_planner.scenario.caps import MAX_TEXT_BYTES

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# What word processors and web pages put in place of plain characters.
_PLAIN = {
    "\r\n": "\n",
    "\r": "\n",
    "\ufeff": "",
    "\u200b": "",
    "\u00a0": " ",
    "\u202f": " ",
    "\u2212": "-",
    "\u201c": '"',
    "\u201d": '"',
    "\u2018": "'",
    "\u2019": "'",
}


def check_size(size: int, what: str) -> None:
    """Refuse text of more than the cap."""
    if size > MAX_TEXT_BYTES:
        raise InputError(f"{what} is over the limit of {MAX_TEXT_BYTES // 2**20} MiB")


def normalized(text: str) -> str:
    """Return the text with plain line ends, spaces, quotes and minus signs, and no code fence."""
    for typed, plain in _PLAIN.items():
        text = text.replace(typed, plain)
    text = text.rstrip("\x1a")
    if text.lstrip().startswith("```") and text.rstrip().endswith("\n```"):
        before, _, rest = text.partition("```")
        return before + "\n" + rest.partition("\n")[2].rstrip()[:-3]
    return text


def decode(data: bytes, plain: bool = True) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. With `plain`, the text is `normalized` too.

    Bytes that are not UTF-8 are taken for the Western code page. A wrong guess is harmless in a
    comment, and can change nothing else but the spelling of a name.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding != "utf-8":
        text = data.decode(encoding, errors="replace")
    elif not (text := data.decode(errors="surrogateescape")).isascii():
        text = text.translate(_WESTERN)
    return normalized(text) if plain else text.removeprefix("\ufeff")


def read_text(path: Path, plain: bool = True) -> str:
    """Read a text file, or a pipe, of no more than the cap. `plain` is as in `decode`."""
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise InputError(f"{path} is a folder, not a file")
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    check_size(len(data), str(path))
    text = decode(data, plain)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or "\0" in text:
        raise InputError(f"{path} is not a text file: save a scenario as YAML, and a table as CSV")
    return text
