"""How large a data file may be. Each limit is checked before the work that it bounds."""

import stat
from pathlib import Path

import numpy as np

from ..errors import InputError
from .options import NoCurve

MAX_FILE_BYTES = 200_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 4_096
MAX_CELLS = 40_000_000
MAX_LINE_CHARACTERS = 100_000
MAX_CURVES = 10_000
# Workbooks and JSON are unpacked whole, at some 30 to 100 bytes a value.
MAX_UNPACKED_BYTES = 300_000_000
MAX_UNPACKED_VALUES = 10_000_000
MAX_JSON_DEPTH = 32
# How far the readers search for what is not data. These bound the time, and are far beyond usual files.
MAX_NOTES = 1000  # rows above or below a table
MAX_NOTE_CHARACTERS = 1000  # in such a row
NEAREST_ROWS = 60  # to a table, in which its headings and units may stand
TEXTS_KEPT = 4096  # parsed headings, keys and names; a batch of files asks about each many times


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"this is past the limit of {limit:,} {what}; split the file or keep fewer points")


def file_bytes(path: Path) -> bytes:
    """The content of a file that is neither empty nor too large. Raises InputError otherwise."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            next(path.iterdir(), None)  # raises if the folder cannot be opened
            raise InputError("this is a folder, and neither a file nor a run")
        require_at_most(status.st_size, MAX_FILE_BYTES, "bytes")
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            data = file.read() if stat.S_ISREG(status.st_mode) else file.read(MAX_FILE_BYTES + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(getattr(error, "strerror", None) or str(error)) from None
    require_at_most(len(data), MAX_FILE_BYTES, "bytes")
    if not data:
        raise NoCurve("the file is empty")
    return data


def require_small_table(data: bytes) -> None:
    """Checks the limits on the bytes, before decoding takes up to four times their size."""
    require_at_most(max(data.count(b"\n"), data.count(b"\r")), MAX_ROWS, "lines")
    require_at_most(max(data.count(mark) for mark in (b",", b";", b"\t")), MAX_CELLS, "cells")
    size, words = 5 * MAX_LINE_CHARACTERS, 0  # no character takes five bytes
    for start in range(0, len(data) - size, size):
        part = data[start : start + size]
        if b"\n" not in part and b"\r" not in part:
            require_at_most(size // 4, MAX_LINE_CHARACTERS, "characters in a line")
        codes = np.frombuffer(part, np.uint8)
        words += int(np.count_nonzero((codes[:-1] == ord(" ")) & (codes[1:] > ord(" "))))
        require_at_most(words, MAX_CELLS, "cells")
