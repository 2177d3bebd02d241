"""Analyse and Compare in a real browser: a choice lands on what it names, and can be taken back."""

import re

import pytest
from support.command import diodebench
from support.console import box_of, diode_csv, edit, file, look, press, settled, upload
from support.console_walk import StudyWalk

expect = pytest.importorskip("playwright.sync_api", reason="the browser tests need playwright").expect


def cells(page):
    """The numbers of each curve in the list: T, n, and so on."""
    rows = settled(page).locator("#curve-table tbody tr").all_inner_texts()
    return [row.partition("ok")[2].split() for row in rows]


def test_an_answer_goes_to_the_file_that_asked_and_start_again_asks_anew(page, console, runs):
    page.goto(f"{console.base_url}#analyse")
    files = [
        file("a_300K.csv", diode_csv(header="V,I", scale=1e6)),
        file("b_300K.csv", diode_csv(header="V,I", scale=1e9)),
    ]
    page.locator("#upload").set_input_files(files)
    question = page.locator("#analysis-error")
    for name, unit in (("a_300K", "uA"), ("b_300K", "nA")):
        expect(question).to_contain_text(name)
        question.get_by_role("button", name=unit, exact=True).click()
    expect(question).to_be_hidden()
    first, second = cells(page)
    assert first == second and "20.0" in " ".join(first)  # R_s

    press(page, "Start again")
    expect(question).to_contain_text("a_300K")
    settled(page).keyboard.press("Control+z")
    expect(question).to_be_hidden()
    assert cells(page) == [first, second]

    press(page, "Delete the study")
    expect(page.locator("#no-source")).to_be_visible()
    assert not list((runs / "studies").glob("*.yaml"))
    page.locator("#source").select_option(label="2 files/")
    press(page, "Delete the upload")
    expect(page.locator("#source option")).to_have_count(1)
    assert list((runs / "uploads").iterdir()) == []


def test_a_series_opens_near_300_k_and_narrowing_it_keeps_its_controls(page, console):
    files = {
        f"{name}/{name}_{kelvin}K.csv": diode_csv(n=1.0, temperature_K=kelvin)
        for name in ("D1", "D2")
        for kelvin in (260, 310)
    }
    subject = upload(console, "two", {"D1/D1_100K.csv": b"no numbers here", **files})
    page.set_viewport_size({"width": 375, "height": 667})
    page.goto(f"{console.base_url}#analyse?source={subject['source']}")
    expect(page.locator("#curve h2")).to_contain_text("D1_310K")
    expect(page.locator("#scope option").last).to_contain_text("D1_310K")  # and not the unreadable first file
    expect(page.locator("#answers .statement")).to_be_visible()
    press(page, "Richardson plot")
    expect(page.locator("#series [data-plot=richardson]").first).to_be_in_viewport()

    page.get_by_label("Lowest temperature").fill("300")
    press(page, "Narrow")
    expect(page.locator("#answers")).to_contain_text("There is no answer")
    expect(page.get_by_role("button", name="Narrow")).to_be_in_viewport()
    expect(page.locator("#answers").get_by_label("Sample")).to_have_value("D1")
    press(page, "All temperatures")
    expect(page.locator("#answers .statement")).to_be_visible()


def test_a_second_tab_follows_and_a_zoom_stays_with_its_study(page, console):
    first, second = (
        upload(console, name, {"a_300K.csv": diode_csv(), "b_300K.csv": diode_csv(n=1.3)}) for name in "xy"
    )
    study = edit(console, first, choices={"area": "1 mm2"})
    page.goto(f"{console.base_url}#compare?study={study['study']}")
    expect(page.get_by_label("Area", exact=True)).to_have_value("1 mm2")
    page.get_by_label("Material").fill("n-Ga")  # typing that the other tab must not disturb
    edit(console, edit(console, study, name="paper"), choices={"area": "2 mm2"})
    expect(page.get_by_label("Area", exact=True)).to_have_value("2 mm2")
    expect(page.locator("#study-name")).to_have_value("paper")
    expect(page.get_by_label("Material")).to_have_value("n-Ga")

    page.route("**/api/studies?*", lambda route: route.abort(), times=1)  # the choice is sent again
    page.keyboard.press("Tab")
    expect(page.locator("#analysis-refusal")).to_contain_text("n-Ga")
    frame = box_of(settled(page).locator("#overlay .frame"))
    page.mouse.move(frame["x"] + 50, frame["y"] + 50)
    page.mouse.down()
    page.mouse.move(frame["x"] + 150, frame["y"] + 150)
    page.mouse.up()
    unzoom = page.locator("#overlay figcaption").get_by_text("Show all")
    expect(unzoom).to_be_visible()
    page.locator("#source").select_option(label="y/")
    expect(page.locator("#sources")).to_have_text("y")
    expect(settled(page).locator("#overlay .frame")).to_be_visible()
    expect(unzoom).to_be_hidden()
    expect(page.locator("#analysis-refusal")).to_be_hidden()
    assert look(console, "study", second)["choices"] == {}


def test_a_refused_option_stays_in_its_field_to_be_corrected(page, console):
    def enter(box, text):
        box.fill(text)
        box.press("Enter")
        settled(page)

    study = edit(console, upload(console, "x", {"a_300K.csv": diode_csv()}), choices={"area": "1 mm2"})
    page.goto(f"{console.base_url}#analyse?study={study['study']}")
    area, refusal = settled(page).get_by_label("Area", exact=True), page.locator("#analysis-refusal")
    enter(area, "0.1257")
    enter(page.get_by_label("Material"), "n-Si")
    expect(refusal).to_contain_text("0.1257")
    assert (area.input_value(), area.get_attribute("aria-invalid")) == ("0.1257", "true")
    assert look(console, "study", study)["choices"] == {"area": "1 mm2", "material": "n-Si"}

    enter(area, "0.1257 mm2")
    expect(refusal).to_be_hidden()
    assert area.get_attribute("aria-invalid") is None
    enter(area, "large")
    press(page, "Undo")
    expect(area).to_have_value("1 mm2")
    enter(page.get_by_label("Fit window from"), "low")
    expect(page.get_by_label("Fit window from")).to_have_value("low")
    enter(area, "2 mm2")
    expect(refusal).to_contain_text("low")  # the window is still not used
    press(page, "Undo")
    enter(area, "large")
    page.reload()
    expect(area).to_have_value("1 mm2")
    expect(page.get_by_label("Fit window from")).not_to_have_value("low")
    expect(refusal).to_be_hidden()


def test_a_table_of_samples_gives_tags_and_with_them_groups_a_wafer_map_and_a_trend(page, console, runs):
    files = {f"D{number}_300K.csv": diode_csv(n=1 + number / 20) for number in range(1, 5)}
    table = b"name,area (mm2),material,anneal,x,y\n" + b"".join(
        b"D%d,1,n-Si,%d C,%d,%d\n" % (number, 300 if number < 4 else 600, number % 2, number // 3)
        for number in range(1, 6)
    )
    subject = upload(console, "wafer", files | {"samples.csv": table})
    page.goto(f"{console.base_url}#compare?source={subject['source']}")
    settled(page).locator("#sample-table").set_input_files(file("bad.csv", b"name,area\nD1,2\n"))
    expect(page.locator("#analysis-refusal")).to_contain_text("bad.csv: line 2: the area 2 has no unit")
    page.locator("#sample-table").set_input_files(file("samples.csv", table))
    expect(page.locator("#study-notes")).to_contain_text("no data for D5")
    expect(page.locator("#curve-table")).not_to_contain_text(re.compile("assumed|samples.csv"))
    expect(page.locator("#batch-map .die")).to_have_count(4)
    page.locator("#scope").select_option("sample D3")
    page.get_by_label("anneal", exact=True).fill("600 C")
    page.keyboard.press("Enter")
    page.get_by_label("Group by").select_option("anneal")
    expect(page.locator("#batch-plots [data-plot=box_n]")).to_contain_text("600 C")
    expect(page.locator("#trend-plot figcaption")).to_contain_text("n against anneal")
    page.locator("#limit-high").fill("1.12")
    press(page, "Set limit")
    expect(page.locator("#batch-summary")).to_contain_text("2 of 4 samples good")
    press(settled(page), "Remove the limit on n")
    expect(page.locator("#batch")).to_be_focused()
    groups = diodebench("analyze", runs / "studies/wafer.yaml", "--json").json["groups"]
    assert [group["batch"]["count"] for group in groups] == [2, 2]


def test_an_interrupted_upload_is_not_listed(page, console):
    page.route("**/api/uploads?name=c.csv*", lambda route: route.abort())
    page.goto(f"{console.base_url}#analyse")
    page.locator("#upload").set_input_files([file(f"{name}.csv", diode_csv()) for name in "abcd"])
    expect(page.locator("#failure")).to_contain_text("stopped at c.csv")
    assert console.get("/api/sources").json()["uploads"] == []


def test_a_study_agrees_with_its_file_and_with_analyze_after_each_random_action(page, console, runs):
    """`benchmarks/console_walk.py` takes long walks, with other seeds."""
    StudyWalk(page, console, runs, seed=1).walk(2, first=["upload"])
