"""Reads I–V and C–V curves from the files that laboratories have.

1. `formats` turns the bytes into rows of cells.
2. `tables` finds the tables among the rows, chooses their columns, and makes a `Reading` of each sweep.
3. `conditions` gives each its temperature, area and sample, from the evidence that `metadata` ranks.
4. `alternatives` tries other delimiters and columns where these were guessed.
5. `read_together` corrects the guessed units, `temperatures` and `samples` by what the other files show.

At each step, what is stated beats what is inferred, and an inference that changes a number gets a notice.
"""

from .files import read_curves, read_file, read_together
from .options import AmbiguousFile, ReadOptions
from .reading import Reading
from .size_limits import MAX_FILE_BYTES

__all__ = [
    "MAX_FILE_BYTES",
    "AmbiguousFile",
    "ReadOptions",
    "Reading",
    "read_curves",
    "read_file",
    "read_together",
]
