import gc
import os
import signal

# Small arrays gain nothing from BLAS threads, which fight with the test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pathlib import Path
from types import SimpleNamespace

import pytest
from filelock import FileLock
from hypothesis import settings
from support.command import diodebench

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("quick")
_FIRST_FIGURES = {}  # by format


def pytest_configure(config):
    config.addinivalue_line("markers", "real_time: the test waits for several seconds of real time")


def pytest_collection_modifyitems(items):
    """Puts the tests that wait first. One worker then takes them all, while the others use the cores."""
    items.sort(key=lambda item: item.get_closest_marker("real_time") is None)


def pytest_collection_finish():
    """Keeps the garbage collector from searching the loaded modules again and again, a tenth of the time."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared():
    """The folder of measured data and fact sheets that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the measured data and fact sheets (../shared) are not beside this checkout")
    return folder


@pytest.fixture(scope="session", autouse=True)
def own_home(tmp_path_factory):
    """A run may leave a key in the user's home. Caches, which are slow to build, stay where they are."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")))
        patch.setenv("HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_not_ignored():
    """A shell's background job ignores Ctrl-C, and several tests send it."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Flushing each point takes most of a simulated run's time, and matters only in a power cut.

    The calls are still made, and a test can watch them. Processes that a test starts flush as usual.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", os.fstat)  # which also refuses a closed file
        yield


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's run folder and what it printed. The workers share one, so nobody may change it."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder, printed = base / "demo", base / "demo.txt"
    with FileLock(base / "demo.lock"):
        if not printed.exists():
            with pytest.MonkeyPatch.context() as patch:
                _draw_only_one_figure(patch)  # .ci/run draws them all
                finished = diodebench("demo", "--out", folder)
            assert finished.status == 0 and "incomplete" not in finished.stderr, finished.stderr
            printed.write_text(finished.stdout, encoding="utf-8")
    return SimpleNamespace(folder=folder, stdout=printed.read_text(encoding="utf-8"))


@pytest.fixture
def one_figure_for_all(monkeypatch):
    """Drawing takes most of a report's time. For tests that write reports and do not look at the figures."""
    _draw_only_one_figure(monkeypatch)


def _draw_only_one_figure(monkeypatch):
    from diodebench.app.report import pictures

    render = pictures.render

    def render_once(plot, format, **options):
        if format not in _FIRST_FIGURES:
            _FIRST_FIGURES[format] = render(plot, format, **options)
        return _FIRST_FIGURES[format]

    monkeypatch.setattr(pictures, "render", render_once)
    monkeypatch.setattr(pictures, "on_all_cores", lambda draw, wanted, _: map(draw, wanted))
