"""One barrier from all of a sample's curves. `joint.find_answer` is the entry point.

`inputs` and `tangents` reduce the sample to a few numbers for each curve. `law` states the one law that they
follow, with `physics` and the shapes in `models`, and `posterior` integrates over its unknowns. `parameters`,
`naming`, `notices` and `statement` report the result.
"""

from .joint import find_answer
from .models import model_words
from .parameters import NOT_DETERMINED

__all__ = ["NOT_DETERMINED", "find_answer", "model_words"]
