"""The lab's lid switch, voltage cap and ramp rate: against the manuals' bytes, and through whole runs."""

import contextlib
import dataclasses
import json

import pytest
from support import rigs
from support.command import diodebench
from support.protocols import NO_ERROR, VOLTS, mid_sweep, talking, told
from support.runs import IV, Killed, Rig, bench_text, kill, recipe_text, tell, temperatures
from support.simulator import build, connect, send

from diodebench.acquisition import run
from diodebench.acquisition.config import ConfigError, parse_bench, parse_plan
from diodebench.acquisition.config.summary import summarize
from diodebench.acquisition.probe import probe_plan
from diodebench.acquisition.selftest import selftest_plan
from diodebench.drivers import InstrumentError, InterlockOpen, IVSettings, SettingError, Unsuitable
from diodebench.sim_instruments import Fault

HIGH = IVSettings(source="voltage", compliance=1e-4, span=(-100.0, 0.0))
WIDE = "limits: {current: 1 mA, voltage: [-900 V, 2 V]}"
TO_100_V = "iv: {start: -20 V, stop: -100 V, step: 20 V, compliance: 100 uA, ramp_step: 20 V}"
TO_200_V = TO_100_V.replace("-100 V", "-200 V")
ARMED = "simulate: {interlock: armed, voltage_protection: 100 V}"
RETRY = "policy: {when_switched_off: retry}"
WITH_A_LID = ("keithley2410", "keithley2450", "keithley2470", "keithley2600")

# The simulators


def test_a_simulated_2410_loses_both_at_a_reset_and_then_ignores_the_lid():
    bench = build(smu="keithley2410")
    smu = connect(bench, "smu")
    send(smu, ":OUTP:ENAB:STAT ON", ":SOUR:VOLT:PROT 110", ":SOUR:VOLT:LEV -400", ":OUTP 1")
    assert (smu.query(":SOUR:VOLT:PROT?"), bench.extremes().min_voltage_V) == ("1.000000E+02", -100)
    assert smu.query(":OUTP:INT:TRIP?") == "1"
    bench.inject(Fault(kind="open_interlock"))
    assert (smu.query(":OUTP?"), smu.query(":OUTP:ENAB:TRIP?")) == ("0", "0")
    smu.write(":OUTP 1")
    assert smu.query(":SYST:ERR?").startswith("802")
    send(smu, "*RST", ":SOUR:VOLT:LEV -400", ":OUTP 1")
    assert (bench.live_outputs(), bench.extremes().min_voltage_V) == (["smu"], -400)


def test_a_simulated_2450_stays_on_under_42_volts_with_its_lid_open():
    bench = build(smu="keithley2450")
    smu = connect(bench, "smu")
    send(smu, ":SOUR:VOLT:LEV -100", ":OUTP 1")
    bench.inject(Fault(kind="open_interlock"))
    assert -42 < float(smu.query(':READ? "defbuffer1",SOUR')) < -30 and smu.query(":OUTP?") == "1"


def test_the_simulator_notices_a_weakened_protection():
    bench = build(smu="keithley2600", interlock_armed=True)
    assert bench.weakened_protections() == []
    send(connect(bench, "smu"), "smua.reset()", "smua.source.levelv = -1", "smua.source.output = 1")
    assert bench.weakened_protections() == ["smu: the lid switch is disarmed"]
    assert bench.incidents("unprotected")


# The manuals' bytes

OFF_2400 = [(":OUTP?", "0"), *told(":ABOR|:OUTP 0", "|"), (":OUTP?", "0")]
SET_UP_2410 = (
    "*CLS|*ESE 128|:SOUR:FUNC VOLT|:SOUR:VOLT:RANG 1000|:SOUR:VOLT:LEV 0|:SENS:CURR:PROT 0.0001|"
    ":ROUT:TERM FRON|:SYST:RSEN 0|:SOUR:VOLT:MODE FIX|:SENS:FUNC:CONC ON|:SENS:FUNC:ON 'VOLT','CURR'|"
    ":SENS:CURR:RANG:AUTO 1|:SENS:CURR:NPLC 1|:SOUR:DEL:AUTO 1|:FORM:ELEM VOLT,CURR,RES,TIME,STAT|"
    ":TRIG:COUN 1|:OUTP:SMOD GUAR"
)


def found(name, armed, cap):
    return [(f":OUTP:{name}:STAT?", armed), *[(":SOUR:VOLT:PROT?", cap)] * 2]


def until_the_confirmation(firmware, name):
    labs = found(name, "1", "1.000000E+02")
    return [
        ("*IDN?", f"KEITHLEY INSTRUMENTS INC.,MODEL 2410,1234567,{firmware}"),
        *OFF_2400,
        *labs * 2,
        (":ROUT:TERM?", "FRON"),
        (":OUTP:SMOD?", "GUAR"),
        (f"*RST;:OUTP:{name}:STAT ON;:SOUR:VOLT:PROT 100", None),
        *told(SET_UP_2410, "|"),
        NO_ERROR,
        (":SENS:CURR:PROT?", "1.000000E-04"),
    ]


@pytest.mark.parametrize(("firmware", "name"), [("C34 Sep 21 2016", "ENAB"), ("C22 Feb 4 2002", "INT")])
def test_2410_reads_restores_and_confirms_before_output_on(firmware, name):
    pairs = [*until_the_confirmation(firmware, name), *found(name, "1", "1.000000E+02")]
    pairs += [(f":OUTP:{name}:TRIP?", "1"), (":OUTP 1", None), NO_ERROR, (":OUTP?", "1")]
    pairs += [(":SENS:CURR:PROT?", "1.000000E-04"), *[("*ESE?", "128")] * 2]
    with talking("keithley2410", pairs) as smu:
        smu.start(HIGH)
    assert smu.protection_record() == {"interlock_armed": True, "voltage_protection_V": 100}


def test_2410_with_its_lid_open_is_not_switched_on():
    pairs = [*until_the_confirmation("C34", "ENAB"), *found("ENAB", "1", "1.000000E+02")]
    with talking("keithley2410", [*pairs, (":OUTP:ENAB:TRIP?", "0")]) as smu, pytest.raises(InterlockOpen):
        smu.start(HIGH)


@pytest.mark.parametrize(("armed", "cap"), [("0", "1.000000E+02"), ("1", "1.100000E+03"), ("1", "NONE")])
def test_2410_that_does_not_take_a_protection_back_is_not_switched_on(armed, cap):
    again = told(":OUTP:ENAB:STAT ON|:SOUR:VOLT:PROT 100", "|")
    pairs = [*until_the_confirmation("C34", "ENAB"), *found("ENAB", armed, cap), *again]
    with talking("keithley2410", [*pairs, *found("ENAB", armed, cap)]) as smu, pytest.raises(SettingError):
        smu.start(HIGH)


def test_2470_is_given_the_bench_files_demands_in_its_own_words():
    pairs = [
        ("*IDN?", "KEITHLEY INSTRUMENTS,MODEL 2470,04451117,1.7.5b"),
        *[("*LANG?", "SCPI")] * 4,
        *OFF_2400,
    ]
    pairs += [
        *found("INT", "0", "NONE"),
        (":SOUR:VOLT:PROT?", "NONE"),
        *told(":OUTP:INT:STAT ON|:SOUR:VOLT:PROT PROT200", "|"),
    ]
    pairs += found("INT", "1", "PROT200")
    with talking("keithley2470", pairs, interlock="required", voltage_protection=250.0) as smu:
        smu.make_safe()


@pytest.mark.parametrize(("put_out", "lid"), [("-1.000000E+02", "0"), ("-3.700000E+01", "1")])
def test_2450_gives_no_point_from_a_reading_with_the_lid_open(put_out, lid):
    pairs = [(":SOUR:VOLT:LEV -100", None), (':READ? "defbuffer1",SOUR,READ', f"{put_out},-1.772451E-08")]
    pairs += [(":SOUR:VOLT:ILIM:TRIP?", "0"), NO_ERROR, (":OUTP:INT:TRIP?", lid)]
    with (
        talking("keithley2450", pairs + [(":OUTP?", "1")] * (lid == "1")) as smu,
        pytest.raises(InterlockOpen),
    ):
        smu._range = 3
        mid_sweep(smu, HIGH).measure(-100.0)


def test_2600_puts_the_lid_switch_back_in_the_resets_own_line():
    off = ("print(smub.source.output)", "0.00000e+00")
    armed = ("print(smub.source.outputenableaction)", "1.00000e+00")
    pairs = [
        off,
        armed,
        ("print(smub.source.limitp)", "5.00000e-01"),
        ("print(smub.source.offlimiti)", "nil"),
    ]
    pairs += [("print(smub.source.offmode)", "0.00000e+00")]
    pairs += told(
        "smub.reset() smub.source.outputenableaction = 1|errorqueue.clear()|diodebench_set_up = true|"
        "smub.source.limitp = 0.5|smub.source.func = 1|smub.source.rangev = 2|smub.source.levelv = 0|"
        "smub.source.limiti = 0.0001|smub.measure.autorangei = 1|smub.measure.nplc = 1|smub.sense = 0",
        "|",
    )
    clean = ("print(errorqueue.next())", "0.00000e+00\tQueue Is Empty")
    pairs += [
        clean,
        ("print(smub.source.limiti)", "1.00000e-04"),
        armed,
        ("smub.source.output = 1", None),
        clean,
    ]
    pairs += [("print(smub.source.output)", "1.00000e+00"), ("print(diodebench_set_up)", "true")]
    with talking("keithley2600", pairs, channel="b") as smu:
        smu.identity = "known"
        smu.start(VOLTS)


def test_a_335_that_emulates_a_331_is_switched_off_as_a_331():
    pairs = [("*IDN?", "LSCI,MODEL335,LSA29H3,2.1"), ("EMUL?", "1,0"), ("RANGE 0", None), ("RANGE?", "0")]
    with talking("lakeshore335", [*pairs, ("CMODE? 1", "1")]) as controller:
        controller.make_safe()


# The drivers on the simulators


@pytest.mark.parametrize("model", WITH_A_LID)
def test_a_lid_opened_at_any_exchange_is_named_and_no_protection_is_ever_weaker(model):
    def measure(rig):
        rig.source.start(HIGH)
        rig.source.measure(-100.0)
        rig.source.move(0.0)

    def armed():
        return rigs.Rig(rigs.bench_of(model), interlock_armed=True, voltage_protection_V=100)

    measure(undisturbed := armed())
    for exchange in range(0, undisturbed.bench.exchanges - 1, 5):
        rig = armed()
        rig.bench.inject(Fault(kind="open_interlock", at_exchange=exchange))
        with pytest.raises(InterlockOpen):
            measure(rig)
        assert rig.bench.weakened_protections() == rig.bench.live_outputs() == []


def test_a_2450_with_no_lid_switch_wired_works_at_low_voltage_only():
    rig = rigs.Rig(rigs.bench_of("keithley2450"), faults=(Fault(kind="open_interlock"),))
    rig.source.start(VOLTS)
    rig.source.measure(-2.0)
    with pytest.raises(InterlockOpen):
        rig.source.start(HIGH)
    assert rig.bench.live_outputs() == []


def test_a_2450_in_the_2400s_language_keeps_them_too():
    rig = rigs.Rig(rigs.bench_of("keithley2450"))
    rig.bench.instruments["smu"].language = "SCPI2400"
    rig.bench.arm_protections(voltage_V=100)
    rig.source.start(HIGH)
    assert rig.device.protection_record() == {"interlock_armed": True, "voltage_protection_V": 100}
    assert rig.bench.weakened_protections() == []


def test_a_236_found_off_names_the_lid_from_its_error_word_at_a_low_voltage_too():
    rig = rigs.Rig(rigs.bench_of("keithley236"))
    rig.source.start(VOLTS)
    rig.bench.inject(Fault(kind="open_interlock", duration_s=0.5))
    rig.clock.sleep(1.0)
    rig.source.stop()
    with pytest.raises(InterlockOpen):
        rig.source.start(VOLTS)


def test_a_237s_locked_high_voltage_range_stays_locked_and_an_unlocked_one_unlocked():
    rig = rigs.Rig(rigs.bench_of("keithley237"), voltage_protection_V=110)
    rig.source.start(HIGH)
    with pytest.raises(Unsuitable, match="110 V"):
        rig.source.start(dataclasses.replace(HIGH, span=(-200.0, 0.0)))
    assert rig.bench.weakened_protections() == []
    rig = rigs.Rig(rigs.bench_of("keithley237"))
    rig.source.start(HIGH)
    assert rig.bench.instruments["smu"].codes["V"] == 1


@pytest.mark.parametrize(
    ("model", "setting", "query", "reply"),
    [
        ("keithley2400", ":OUTP:SMOD HIMP", ":OUTP:SMOD?", "HIMP"),
        ("keithley2410", ":OUTP:SMOD ZERO", ":OUTP:SMOD?", "ZERO"),
        ("keithley2450", ":OUTP:VOLT:SMOD HIMP", ":OUTP:VOLT:SMOD?", "HIMP"),
        ("keithley2600", "smua.source.offmode = 2", "print(smua.source.offmode)", "2.000000e+00"),
        ("keithley2600", "smua.source.offlimiti = 1e-6", "print(smua.source.offlimiti)", "1.000000e-06"),
    ],
)
def test_the_labs_off_state_outlasts_the_resets(model, setting, query, reply):
    rig = rigs.Rig(rigs.bench_of(model))
    rig.raw("smu", setting)
    for _ in range(2):
        rig.source.start(VOLTS)
        assert connect(rig.bench, "smu").query(query) == reply


def test_an_emulating_335_is_never_heated():
    rig = rigs.Rig(rigs.bench_of("lakeshore335"))
    tell(rig.bench, "cryostat", "EMUL 1")
    assert rig.device.temperature_K() == pytest.approx(300, abs=0.1)
    with pytest.raises(Unsuitable, match="emulat"):
        rig.device.go_to(310.0)
    with contextlib.suppress(InstrumentError):
        rig.device.make_safe()
    assert not rig.bench.heater_on and "EMUL 0" not in rig.tap.commands


# Whole runs


def lid_rig(folder, model="keithley2410", keys="", sweeps=(TO_100_V,), bench=ARMED, more=""):
    return Rig(folder, sweeps, [f"smu: {{model: {model}, address: 24, {keys}}}"], more, bench, limits=WIDE)


def assert_protected(rig):
    assert rig.simulator.weakened_protections() == rig.simulator.incidents("unprotected") == []


def recorded(rig, slot):
    record = json.loads((rig.path / "run.json").read_text(encoding="utf-8"))
    return record["legs"][0]["instruments"][slot]["protections"]


@pytest.mark.parametrize("model", WITH_A_LID)
def test_protections_are_recorded_and_outlast_a_power_cycle_and_off(tmp_path, model):
    rig = lid_rig(tmp_path, model)
    assert rig.after_points(2, rig.fault("power_cycle", "smu")).run().exit_status == 0
    cap_V = None if model == "keithley2600" else 100
    assert recorded(rig, "smu") == {"interlock_armed": True, "voltage_protection_V": cap_V}
    rig.off()
    assert_protected(rig)
    rig.assert_replays()


@pytest.mark.parametrize("then", ["guardian", "resume"])
def test_protections_come_back_after_a_kill_and_a_power_cycle(tmp_path, then):
    rig = lid_rig(tmp_path)
    with pytest.raises(Killed):
        rig.after_points(2, kill).run()
    rig.fault("power_cycle", "smu")()
    assert rig.simulator.weakened_protections()
    getattr(rig, then)()
    assert_protected(rig)


def test_protections_outlast_probe_and_selftest(tmp_path):
    rig = lid_rig(tmp_path)
    for name, plan in (("probe", probe_plan(rig.plan, 1)), ("selftest", selftest_plan(rig.plan.bench, 1e4))):
        assert run(plan, tmp_path / name, simulated=True, **rig._wiring({})).exit_status == 0
        assert_protected(rig)


def test_a_sweep_beyond_the_labs_cap_is_refused_before_any_output_on(tmp_path):
    rig = lid_rig(tmp_path, sweeps=(IV.replace("10 mA", "1 mA"), TO_200_V))
    outcome = rig.run()
    assert outcome.exit_status == 1 and "protection set to 100 V" in outcome.status.message
    assert not any(text == ":OUTP 1" for _, _, text in rig.traffic)
    assert_protected(rig)


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("keithley2410", "interlock: required"),
        ("keithley2600", "interlock: required"),
        ("keithley2470", ""),
        ("keithley237", ""),
    ],
)
@pytest.mark.parametrize("duration_s", [0.5, None])
def test_an_opened_lid_stops_the_run_even_where_a_switch_off_is_retried(tmp_path, model, keys, duration_s):
    rig = lid_rig(tmp_path, model, keys, bench="", more=RETRY)
    opened_at = []
    rig.after_points(3, rig.fault("open_interlock", duration_s=duration_s))
    outcome = rig.after_points(3, lambda: opened_at.append(len(rig.traffic))).run()
    assert (outcome.status.state, outcome.exit_status, len(rig.rows())) == ("stopped", 1, 3)
    assert not {":OUTP 1", "smua.source.output = 1", "N1X"} & {
        text for *_, text in rig.traffic[opened_at[0] :]
    }
    rig.assert_safe()


def test_the_bench_file_sets_the_cap_on_a_source_that_had_none(tmp_path):
    rig = lid_rig(tmp_path, keys="voltage_protection: 150 V", bench="")
    assert rig.run().exit_status == 0
    assert rig.simulator.instruments["smu"].protections().voltage_V == 100


def plan_of(model, keys="", sweep=TO_200_V):
    bench = bench_text([f"smu: {{model: {model}, address: 24, {keys}}}"])
    return parse_plan(recipe_text([sweep], limits=WIDE), bench)


@pytest.mark.parametrize(
    ("model", "keys", "sweep", "words"),
    [
        ("keithley2410", "voltage_protection: 100 V", TO_200_V, "voltage_protection of 100 V"),
        ("keithley2410", "voltage_protection: 90 V", TO_100_V, "beyond 40 V"),
        ("keithley2600", "voltage_protection: 50 V", "iv: {values: [-1 uA], compliance: 60 V}", "of 50 V"),
        ("keithley237", "interlock: required", TO_200_V, "cannot be read"),
    ],
)
def test_check_refuses_what_the_bench_file_forbids_or_cannot_have(model, keys, sweep, words):
    with pytest.raises(ConfigError, match=words):
        plan_of(model, keys, sweep)


@pytest.mark.parametrize(
    ("model", "keys", "sweep", "words"),
    [
        ("keithley2410", "", TO_200_V, "interlock: required"),
        ("keithley2410", "", "iv: {values: [-1 uA], compliance: 43 V}", "reaches 43 V"),
        ("keithley237", "", TO_200_V, "cable is plugged in"),
        ("keithley2400", "interlock: required, voltage_protection: 200 V", TO_200_V, "does not hold it"),
        ("keithley2410", "", "iv: {values: [-42 V]}", None),
        ("keithley2410", "interlock: required, voltage_protection: 200 V", TO_200_V, None),
    ],
)
def test_check_warns_where_nothing_guards_a_dangerous_voltage(model, keys, sweep, words):
    notes = summarize(plan_of(model, keys, sweep))["notes"]
    assert words in notes[0] if words else notes == []


def stage_rig(folder, lab_ramp, keys="", more="", hold="hold: 10 s"):
    instruments = [
        "smu: {model: keithley2400, address: 24}",
        f"cryostat: {{model: lakeshore331, address: 12, {keys}}}",
    ]
    rig = Rig(folder, ["iv: {values: [0.2 V]}"], instruments, f"{temperatures(297, more=hold)}\n{more}")
    tell(rig.simulator, "cryostat", f"RAMP 1,{lab_ramp}")
    return rig


def ramp_now(rig):
    rig.simulator.bus.wait(0.1)
    return connect(rig.simulator, "cryostat").query("RAMP? 1")


def rates_sent(rig):
    return {text.rpartition(",")[2] for *_, text in rig.traffic if text and text.startswith("RAMP 1,")}


def test_the_labs_slow_ramp_is_kept_and_waited_for(tmp_path):
    rig = stage_rig(tmp_path, "1,0.5", hold="hold: 10 s, timeout: 3 min")
    assert rig.run().exit_status == 0
    assert (rates_sent(rig), ramp_now(rig)) == ({"0.5"}, "1,+000.5") and rig.clock.now_s() > 2 / 0.5 * 60
    assert recorded(rig, "cryostat") == {"ramp_on": True, "ramp_K_per_min": 0.5}


@pytest.mark.parametrize(
    ("lab_ramp", "keys", "more", "used", "left"),
    [
        ("1,0.5", "ramp: 5 K/min", "", "5.0", "1,+000.5"),
        ("1,0.5", "ramp: 5 K/min", "policy: {heater_at_end: hold}", "5.0", "1,+000.5"),
        ("0,0.5", "", "", "10.0", "0,+000.5"),
    ],
)
def test_the_labs_ramp_is_restored_after_the_runs(tmp_path, lab_ramp, keys, more, used, left):
    rig = stage_rig(tmp_path, lab_ramp, keys, more)
    assert rig.run().exit_status == 0
    assert (rates_sent(rig), ramp_now(rig)) == ({used, "0.5"}, left)


@pytest.mark.parametrize("then", ["guardian", "resume"])
def test_the_labs_ramp_comes_back_after_a_kill_within_ours(tmp_path, then):
    rig = stage_rig(tmp_path, "1,0.5", "ramp: 5 K/min")
    with pytest.raises(Killed):
        rig.when(lambda: rig.simulator.heater_on, kill).run()
    assert ramp_now(rig) == "1,+005.0"
    getattr(rig, then)()
    assert ramp_now(rig) == "1,+000.5"


def test_the_demands_may_be_written_for_the_whole_bench():
    demands = "interlock: required\nvoltage_protection: 100 V"
    (smu,) = parse_bench(bench_text(["smu: {model: keithley2410, address: 24}"], demands)).instruments
    assert smu.options == {"interlock": "required", "voltage_protection": 100}
    for instrument, words in (
        ("smu: {model: keithley236, address: 16}", "cannot be read"),
        ("smu: {model: keithley2410, address: 24, voltage_protection: 200 V}", "gives it too"),
        ("lcr: {model: e4980a, address: 17}", "no smu or source"),
    ):
        with pytest.raises(ConfigError, match=words):
            parse_bench(bench_text([instrument], demands))


def test_a_probe_that_an_open_lid_keeps_from_checking_does_not_report_success(tmp_path):
    smu = "smu: {model: keithley2400, address: 24, interlock: required}"
    (bench := tmp_path / "bench.yaml").write_text(
        bench_text([smu], "simulate: {faults: [{kind: open_interlock}]}"), "utf-8"
    )
    finished = diodebench("probe", "--bench", bench, "--sim", "--json")
    assert (finished.status, finished.json["contacts"]) == (1, []) and "interlock" in finished.json["message"]


def test_the_recipes_ramp_comes_before_the_bench_files(tmp_path):
    rig = stage_rig(tmp_path, "1,0.5", "ramp: 5 K/min", hold="hold: 10 s, ramp: 2 K/min")
    assert "ramps at 2 K/min" in " ".join(rig.plan.notes) and rig.run().exit_status == 0
    assert (rates_sent(rig), ramp_now(rig)) == ({"2.0", "0.5"}, "1,+000.5")


def test_a_slower_ramp_that_the_lab_set_after_a_kill_is_kept(tmp_path):
    rig = stage_rig(tmp_path, "1,0.5", "ramp: 5 K/min")
    with pytest.raises(Killed):
        rig.when(lambda: rig.simulator.heater_on, kill).run()
    rig.simulator.bus.wait(0.1)
    tell(rig.simulator, "cryostat", "RAMP 1,1,0.2")
    rig.guardian()
    assert ramp_now(rig) == "1,+000.2"


@pytest.mark.parametrize("rates_K_per_min", [(1.0, 5.0), (2.54, 2.54)], ids=["slower", "rounded down"])
def test_the_runs_own_ramp_is_not_taken_for_a_slower_one_of_the_lab(rates_K_per_min):
    rig = rigs.Rig(rigs.bench_of("lakeshore331"))
    tell(rig.bench, "cryostat", "RAMP 1,1,0.5")
    for rate_K_per_min in rates_K_per_min:  # the second while the first is still in the controller
        rig.device.go_to(320.0, rate_K_per_min)
    assert rig.device.protection_record() == {"ramp_on": True, "ramp_K_per_min": 0.5}
    rig.device.make_safe()
    rig.bench.bus.wait(0.1)
    assert connect(rig.bench, "cryostat").query("RAMP? 1") == "1,+000.5"


def test_2450_ends_a_ramp_at_the_step_at_which_the_lid_is_open():
    pairs = [(":SOUR:VOLT:LEV -100", None), NO_ERROR, (":OUTP?", "1"), (":OUTP:INT:TRIP?", "0")]
    with talking("keithley2450", pairs) as smu, pytest.raises(InterlockOpen):
        smu._range = 3
        mid_sweep(smu, HIGH).apply(-100.0)
