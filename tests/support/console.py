"""A console on a free loopback port, a browser to look at it, and small data to show it."""

import contextlib
import os
import shutil
import threading
import time

import httpx
import numpy as np
from support.simulator import build

from diodebench.acquisition import RunFolder
from diodebench.acquisition.process import end_process
from diodebench.analysis.errors import InputError
from diodebench.app.console.application import create_application
from diodebench.app.console.guards import Access
from diodebench.app.console.serving import listen, server_for
from diodebench.drivers.clock import SystemClock
from diodebench.sim_instruments import serve

PATIENCE_S = 60  # only ever used up by a failing test, however busy the machine
QUIET_CHROMIUM = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
    "--disable-gpu",
    "--in-process-gpu",
    "--enable-features=NetworkServiceInProcess2",
    "--no-proxy-server",
    # Chromium otherwise prepares an address bar and a spare process for each tab, which nothing here uses.
    "--disable-features=SpareRendererForSitePerProcess,WebUIOmniboxPopup,WebUIOmniboxAimPopup,InitialWebUI,"
    "RenderDocument,BackForwardCache,PaintHolding,HttpsUpgrades,MediaRouter,OptimizationHints,AimEnabled",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE 127.0.0.2",  # a lab without internet
)

RECIPE = """\
sample: {name: D17, material: n-Si, area: 1 mm2, temperature: 295 K}
limits: {current: 20 mA, voltage: [-10 V, 2 V]}
sweeps:
  - iv: {source: voltage, start: 0 V, stop: 0.6 V, step: 10 mV, compliance: 10 mA}
"""
BENCH = """\
visa: {prologix: "127.0.0.1:1"}
instruments:
  smu: {model: keithley236, address: 16, polarity: reversed, wires: 4}  # under the desk
  cryostat: {model: lakeshore331, address: 12, max_temperature: 330 K}
"""


@contextlib.contextmanager
def serving(runs, benches=(), access=None, **settings):
    """Yields a client that speaks as the console's own page. Ends the runs that were started into `runs`."""
    access = access or Access()
    server = server_for(create_application(runs, benches, access, **settings))
    with listen("127.0.0.1", 0) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            with httpx.Client(
                base_url=url, headers={"origin": url}, trust_env=False, timeout=PATIENCE_S
            ) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()
            end_runs(runs)


def end_runs(runs):
    for path in filter(RunFolder.is_run, runs.iterdir()):
        with contextlib.suppress(InputError):
            # A run made within the test has the test's own process.
            if (process := RunFolder(path).process()).get("pid") != os.getpid():
                end_process(process)


@contextlib.contextmanager
def wired_bench(folder):
    """A bench file whose instruments outlive any run, as real ones do. Yields its path and the simulator."""
    simulator = build(smu="keithley236", lcr="hp4284a", clock=SystemClock(), temperature_K=295.0)
    with serve(simulator) as gateway:
        yield bench_file(folder, gateway.address), simulator


def bench_file(folder, gateway_address):
    path = folder / "lab.yaml"
    path.write_text(
        f'visa: {{prologix: "{gateway_address}"}}\n'
        "instruments:\n"
        '  smu: {model: keithley236, address: "GPIB0::16::INSTR"}\n'
        '  lcr: {model: hp4284a, address: "GPIB0::17::INSTR"}\n'
        "  switch: {model: manual}\n",
        encoding="utf-8",
    )
    return path


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


def chromium_path():
    # The headless shell takes far less CPU time than the whole browser.
    names = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome", "chrome")
    return next(filter(None, map(shutil.which, names)), None)


def diode_csv(*, n=1.2, temperature_K=300.0, header="Voltage (V),Current (A)", scale=1.0):
    """V from I in closed form, so that the data owe nothing to the product's own solver."""
    is_A = 1.12 * temperature_K**2 * np.exp(-0.8 / (8.617333e-5 * temperature_K))
    current_A = np.geomspace(max(is_A, 1e-9), 5e-3, 80)
    voltage_V = n * 8.617333e-5 * temperature_K * np.log1p(current_A / is_A) + 20 * current_A
    noisy = scale * current_A * (1 + 0.003 * np.random.default_rng(1).standard_normal(80))
    return "\n".join([header, *(f"{v:.7g},{i:.7g}" for v, i in zip(voltage_V, noisy, strict=True))]).encode()


def file(name, content):
    """A file as Playwright gives it to a file field."""
    return {"name": name, "mimeType": "text/csv", "buffer": content}


def scanner(adapters):
    """Stands in for the `scan` command. `adapters` has (slot, model, GPIB number) for each address."""

    def scan(words):
        link = next((word.partition("=")[2] for word in words if "--prologix" in word), "127.0.0.1:1")
        found = [(slot, model, f"GPIB0::{number}::INSTR") for slot, model, number in adapters[link]]
        lines = [f'  {slot}: {{model: {model}, address: "{address}"}}' for slot, model, address in found]
        return {
            "simulated": False,
            "instruments": [{"model": model, "address": address} for _, model, address in found],
            "bench": "\n".join([f'visa: {{prologix: "{link}"}}', "instruments:", *lines]),
        }

    return scan


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def box_of(locator):
    """The element's place on the screen. It has none for a moment while its plot is being redrawn."""
    return wait_until(locator.bounding_box)


def field(page, path):
    """A field of the recipe's or the bench's form, such as "sample.name"."""
    return page.locator(f'[data-path="{path}"]:visible')


def settled(page):
    """Returns the page once its view has nothing left to send or fetch."""
    page.wait_for_selector(
        "main:not([hidden]):not([aria-busy], :has([aria-busy=true], .outdated:not([hidden], .elsewhere)))"
    )
    return page


def upload(console, folder, files):
    """Uploads {path: content} as one folder, as the page does. Returns the query that opens it."""
    for path, content in files.items():
        inside, _, name = path.rpartition("/")
        console.post(
            "/api/uploads", params={"name": name, "inside": inside, "part_of": "0" * 8}, content=content
        )
    finish = {"part_of": "0" * 8, "folder": folder, "count": len(files)}
    return console.post("/api/uploads/finish", json=finish).raise_for_status().json()


def edit(console, subject, **change):
    reply = console.post("/api/studies", params=subject, json=change)
    assert reply.status_code == 200, reply.text
    return reply.json()


def look(console, part, subject, **more):
    return console.get(f"/api/analysis/{part}", params=subject | more).json()
