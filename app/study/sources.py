"""The curves of a study's sources, each with the key by which the study names it."""

import functools
import hashlib
import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from ...analysis.errors import InputError
from ...analysis.readers import Reading, ReadOptions
from ..inputs.finding import Failure, Found, find_data, identity
from ..inputs.flags import READING_FLAGS, Choices, overridden, parse_choices
from ..inputs.loading import Loaded, NothingRead, load_found
from .choices import OF_A_FILE, flags_among
from .former_names import stored_names
from .model import Study, covering, matches, split_key

_NOT_READ_IN_A_RUN = ("transcript", "plots")
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Item:
    """One curve as it was read, or one file that could not be read."""

    key: str
    read: Reading | Failure
    choices: Choices  # of its source
    former_samples: tuple[str, ...] = ()  # the study's samples in which release 2 may have put it

    @property
    def sample(self) -> str | None:
        return self.read.curve.sample if isinstance(self.read, Reading) else None


class SourceReader:
    """Reads a source again only when the bytes of its files, or the choices for reading, have changed."""

    def __init__(self, *, progress: bool = False) -> None:
        self._progress = progress
        self._previous: dict[object, Loaded] = {}
        self._current: dict[object, Loaded] = {}

    def read(self, study: Study) -> tuple[list[Item], list[Loaded]]:
        """Reads all sources. Neighbours with the same choices are read together, as on one command line.

        Raises `NothingRead` if there is no curve at all.
        """
        if not study.sources:
            raise InputError("the study has no sources; add a file, a folder or a run")
        self._previous, self._current = self._current, {}
        groups = [list(names) for _, names in groupby(study.sources, lambda name: _untagged(study, name))]
        loads, readings, names = [], {}, {}
        for group, found in zip(groups, _found_once(study, groups), strict=True):
            choices = flags_among(overridden(study.choices, _untagged(study, group[0])), READING_FLAGS)
            loads.append(self._load(study, found, choices))
            default_name = study.locate(group[0]).stem if len(groups) > 1 else None
            for reading in (entry for entry in loads[-1].entries if isinstance(entry, Reading)):
                readings[reading], names[reading] = choices, reading.curve.sample or default_name
        former, in_use = stored_names(study, readings), set(names.values())
        for reading, stored in former.items():
            names[reading] = next((name for name in stored if name not in in_use), names[reading])
        items = [
            item
            for group, loaded in zip(groups, loads, strict=True)
            for item in _items(study, loaded, group, names, former)
        ]
        failures = [(item.key, item.read) for item in items if isinstance(item.read, Failure)]
        if not items:
            raise InputError("there is no data file among the sources; add one")
        if len(failures) == len(items):
            raise NothingRead(failures)
        return items, loads

    def _load(self, study: Study, found: Found, choices: Choices) -> Loaded:
        files = [path for path in found.paths if isinstance(path, Path)]
        by_file = _options_by_file(study, files, choices)
        name = (repr(found), tuple(choices.items()), tuple(by_file.items()), _content_digest(files))
        loaded = self._previous.get(name)
        loaded = loaded or load_found(found, parse_choices(choices)[0], by_file, progress=self._progress)
        self._current[name] = loaded
        return loaded


def _untagged(study: Study, source: str) -> Choices:
    """A source's choices without its tags, which do not change how it is read."""
    return {name: text for name, text in study.sources[source].items() if name != "tags"}


def _found_once(study: Study, groups: Sequence[Sequence[str]]) -> list[Found]:
    """The files of each group of sources.

    A file that is in several goes to the narrowest source with choices of its own, or else to the first.
    """
    seen = {identity(study.locate(name)) for name in study.ignored}
    paths = [[study.locate(name) for name in group] for group in groups]

    def precedence(place: int) -> int:
        return -max(len(path.parts) for path in paths[place]) if _untagged(study, groups[place][0]) else 0

    found = {place: find_data(paths[place], seen) for place in sorted(range(len(groups)), key=precedence)}
    return [found[place] for place in range(len(groups))]


def _options_by_file(study: Study, files: Sequence[Path], common: Choices) -> Mapping[Path, ReadOptions]:
    """The options of the files that have choices for reading of their own, under `curves`."""
    answers: dict[str, Choices] = {}
    for key, own in study.curves.items():
        if chosen := flags_among(own, OF_A_FILE):
            file_key = split_key(key)[0]
            answers[file_key] = overridden(answers.get(file_key, {}), chosen)
    globs = [key for key in answers if "*" in key or "?" in key]
    options = {}
    for file in files if answers else ():
        key = study.key(file)
        keys = [glob for glob in globs if matches(key, glob)] + covering(key)
        if own := [answers[place] for place in keys if place in answers]:
            options[file] = parse_choices(functools.reduce(overridden, own, common))[0]
    return options


def _items(
    study: Study,
    loaded: Loaded,
    sources: Sequence[str],
    samples: Mapping[Reading, str | None],
    former: Mapping[Reading, list[str]],
) -> Iterator[Item]:
    runs = set(loaded.runs)
    seen: Counter[str] = Counter()
    common = _untagged(study, sources[0])
    tagged = {study.key(study.locate(name)): study.sources[name] for name in sources}
    tagged = {place: own for place, own in tagged.items() if "tags" in own}
    for entry, opened in zip(loaded.entries, loaded.opened, strict=True):
        stored = former.get(entry, []) if isinstance(entry, Reading) else []
        if isinstance(entry, Reading) and entry.curve.sample != samples[entry]:
            entry = replace(entry, curve=replace(entry.curve, sample=samples[entry]))
        source = entry.curve.source if isinstance(entry, Reading) else entry.source
        if opened in runs:
            tail = "/sweeps/" + re.split(r"[/\\]", source)[-1]
        else:
            tail = source[len(str(opened)) :] if source.startswith(str(opened)) else ""
        key = study.key(opened) + tail
        seen[key] += 1
        choices = next((own for place, own in tagged.items() if place == "." or matches(key, place)), common)
        yield Item(key if seen[key] == 1 else f"{key} [{seen[key]}]", entry, choices, tuple(stored))


def _content_digest(paths: Sequence[Path]) -> bytes:
    """A digest of the files' bytes. A sync client can change a file and keep its size and date."""
    whole = hashlib.sha256()
    for path in paths:
        for file in _files_of_run(path) if path.is_dir() else [path]:
            whole.update(bytes(file) + b"\0")
            try:
                with file.open("rb") as stream:
                    while chunk := stream.read(1 << 20):
                        whole.update(chunk)
            except OSError as error:
                _log.debug("%s is left for the reader to report: %s", file, error)
                whole.update(b"unreadable")
    return whole.digest()


def _files_of_run(run: Path) -> Iterator[Path]:
    for child in sorted(run.iterdir()):
        if child.is_dir() and child.name not in _NOT_READ_IN_A_RUN:
            yield from sorted(file for file in child.iterdir() if file.is_file())
        elif child.is_file() and child.name != "status.json":  # whose heartbeat changes every second
            yield child
