import json
import logging
import pickle
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from support.paper_curves import diode

from diodebench.acquisition.status import live_analysis
from diodebench.acquisition.status.live_analysis import LiveAnalysis, is_current, stored_result
from diodebench.analysis import Notice, analyze_curve, pipeline

CURVES = [diode(0.8, 1.05, 25, kelvin, points=41, noise=0.002) for kelvin in (240, 280, 320)]


def folder(path):
    """Its recordings are the curves' numbers."""
    return SimpleNamespace(path=path, recordings=lambda: range(len(CURVES)), curve=CURVES.__getitem__)


def test_the_answer_is_saved_after_each_temperature(tmp_path, monkeypatch):
    saved, written = [], threading.Semaphore(0)

    def save(_, pieces):
        saved.append(json.loads("".join(pieces)))
        written.release()

    monkeypatch.setattr(live_analysis, "replace_file", save)
    monkeypatch.setattr(live_analysis.Throttle, "is_due", True)
    live = LiveAnalysis(folder(tmp_path))
    live.start()
    for recording in range(len(CURVES)):
        live.sweep_ended(recording)
        assert written.acquire(timeout=60)
    live.cancel()
    ranges_K = [one["series"] and one["series"]["answer"]["temperatures_K"] for one in saved]
    assert ranges_K == [None, [240, 280], [240, 320]]


def test_a_failure_is_logged_once_and_the_curves_stand(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(pipeline, "analyze_series", lambda _: {}["slot"])
    live = LiveAnalysis(folder(tmp_path))
    with caplog.at_level(logging.ERROR):
        live.analyse_everything()
        analysis = live.analyse_everything()
    assert [one.verdict for one in analysis.curves] == ["ok"] * 3
    (record,) = caplog.records
    assert record.exc_info[0] is KeyError


def test_a_finished_sweeps_result_is_like_any_other(tmp_path):
    kept, plain = LiveAnalysis(folder(tmp_path)).analyse_everything().curves[0], analyze_curve(CURVES[0])
    for result in (kept, replace(kept), pickle.loads(pickle.dumps(kept))):
        assert result.to_dict() == plain.to_dict()
    assert (type(kept), vars(kept).keys()) == (type(plain), vars(plain).keys())


def test_a_result_is_stale_once_its_curve_has_grown_or_been_edited():
    curve = CURVES[0]
    result = analyze_curve(curve)
    entry = json.loads(json.dumps(result.to_dict()))
    assert is_current(result, curve)
    assert stored_result(entry, curve).parameters == result.parameters
    edited = replace(curve, current_A=2 * curve.current_A, notices=(Notice("edited", "Edited by hand."),))
    for other in (curve.only(np.arange(41) < 40), replace(curve, temperature_K=250.0), edited):
        assert not is_current(result, other)
        assert stored_result(entry, other) is None
    del entry["parameters"]["n"]["total"]  # as release 1 wrote it
    assert stored_result(entry, curve) is None
