// Analyse: a study's answer, its curves one by one, and every method on them.

import { address, get, reporting, rest } from "./api.js";
import { AnswerView } from "./answers.js";
import { byId, fill, html, option, refill } from "./dom.js";
import { onSubmit, setEnabled, setField } from "./fields.js";
import { PlotGroup } from "./plot.js";
import { CurveView, resultTable, seriesSummary, showCurveTable } from "./results.js";
import { StudyView } from "./study-panel.js";

const EDITING_REST_MS = 800;

export class Analyse extends StudyView {
  constructor(session, panel) {
    super(panel);
    this.session = session;
    this.edits = 0;
    this.answers = new AnswerView(byId("answers"), (element, series) => this.showSeriesControls(element, series));
    this.methodTable = html("div", { class: "stack" });
    this.methodPlots = new PlotGroup(html("div", { class: "plots" }));
    this.seriesTables = html("div", { class: "stack" });
    this.seriesPlots = new PlotGroup(html("div", { class: "plots" }));
    fill(byId("methods"), html("h2", {}, "The papers' plots of this curve"), this.methodPlots.element, this.methodTable);
    fill(byId("series"), html("h2", {}, "The papers' plots over temperature"), this.seriesPlots.element, this.seriesTables);
    byId("window-auto").addEventListener("click", () => this.choose({ window: "" }));
    byId("left-out").addEventListener("change", ({ target }) => this.choose({ "exclude-points": target.value.trim() }));
    onSubmit(byId("window"), () => this.setWindow(["low", "high"].map((edge) => byId(`window-${edge}`).value.trim())));
  }

  clear() {
    for (const id of ["chosen-curve", "methods", "series", "answer-wait"]) byId(id).hidden = true;
    this.answers.chosen = null;
    for (const part of [this.answers, this.methodPlots, this.seriesPlots]) part.show([]); // with their zooms
    this.key = this.seriesShown = null;
  }

  /** For the curve on screen. */
  choose(choices) {
    return this.panel.edit({ curves: [this.key], choices });
  }

  setWindow([low, high]) {
    this.choose({ window: `${low}:${high}` });
  }

  async load(study, signal) {
    const { panel } = this;
    const url = address("/api/analysis/curve", panel.query);
    const state = JSON.stringify([String(panel.subject), study.stamp, study.curves]);
    // Numbers from other choices must not pass for the new ones while these are worked out.
    for (const id of ["answers", "series"]) byId(id).classList.toggle("outdated", state !== this.seriesShown);
    const found = await get(url, signal);
    const { rows } = study.curves;
    byId("curve-list").hidden = rows.length < 2 && !rows[0].excluded;
    showCurveTable(byId("curve-table"), study.curves, [found.number], ({ index }) => panel.look({ curve: index, window: null }), {
      heading: "Use",
      disabled: () => !this.session.can_control,
      isTicked: (row) => !row.excluded,
      onTick: (row, used) => panel.edit({ curves: [row.key], choices: { exclude: used ? "" : "yes" } }),
    });
    if (found.key !== this.key) this.answers.chooseSample(rows[found.number - 1].sample);
    this.showCurve(found, url);
    panel.showRefusal(); // a new window or another curve takes the mark from its fields
    byId("findings").removeAttribute("aria-busy");
    if (state === this.seriesShown) return;
    byId("answer-wait").hidden = rows.length < 2 || !byId("answers").hidden;
    // A joint fit cannot be called off, so it waits for a pause in the editing.
    if (this.edits !== panel.edits) await rest(EDITING_REST_MS);
    this.edits = panel.edits;
    const seriesUrl = address("/api/analysis/overview", panel.subject);
    this.showSeries(rows.length > 1 ? (await get(seriesUrl, signal)).series : [], seriesUrl);
    this.seriesShown = state;
    panel.showRefusal();
  }

  showCurve(found, url) {
    this.panel.showTrouble(found.trouble ?? this.panel.study.question);
    byId("chosen-curve").hidden = !found.curve;
    byId("methods").hidden = !found.curve || found.tables.length + found.plots.length === 0;
    if (!found.curve) return void (this.key = null);
    const isNew = this.key !== found.key;
    if (isNew) {
      this.methodPlots.show([]);
      const onPoint = (point) => byId("pick-points").checked && this.panel.edit({ curves: [this.key], point });
      const editing = this.session.can_control && { onWindow: found.curve.has_window && ((edges) => this.setWindow(edges)), onPoint };
      this.curve = new CurveView(byId("curve"), { height: 380, ...editing });
    }
    this.key = found.key;
    this.curve.show(found.curve, url, found.excluded && html("span", { class: "tag warning" }, "Left out of the study"));
    byId("window").hidden = !found.curve.has_window;
    ["low", "high"].forEach((edge, index) => {
      const value = found.window_V?.[index];
      setField(byId(`window-${edge}`), value == null ? "" : Number(value.toPrecision(5)), isNew);
    });
    setEnabled(byId("window-auto"), this.session.can_control && Boolean(found.choices.window || this.panel.query.has("window")));
    setField(byId("left-out"), found.choices["exclude-points"] ?? "", isNew);
    fill(this.methodTable, found.tables.map((table) => resultTable(table, found.curve.simulated)));
    this.methodPlots.show(found.plots, url);
    fill(byId("commands"), found.commands.map(commandLine));
  }

  showSeries(series, url) {
    for (const id of ["answers", "series"]) byId(id).classList.remove("outdated");
    byId("answer-wait").hidden = true;
    byId("series").hidden = series.every(({ tables, plots, warnings }) => tables.length + plots.length + warnings.length === 0);
    // The answer above the controls may grow or shrink. A control that is in use stays in view.
    const { top, bottom } = document.activeElement.getBoundingClientRect();
    const isInUse = byId("answers").contains(document.activeElement) && bottom > 0 && top < innerHeight;
    this.answers.show(series, url);
    if (isInUse) document.activeElement.scrollIntoView({ block: "nearest" });
    fill(this.seriesTables, series.map(seriesSummary));
    this.seriesPlots.show(series.flatMap(({ plots }) => plots), url);
  }

  /** The model and the range of temperatures. The server says for whom they are chosen: one sample, or all. */
  showSeriesControls(element, { label, controls }) {
    const { where, model, temperatures_K: given, measured_K: measured } = controls;
    const set = (name, text) => this.panel.edit({ ...where, choices: { [name]: text } });
    refill(element, [label, controls], () => {
      if (!this.session.can_control) return null;
      const models = Object.entries(this.session.models).map(([name, words]) => html("option", { value: name, title: words }, name));
      const menu = html("select", { "data-key": "model", change: () => set("model", menu.value).then(() => this.panel.refusal && (menu.value = model ?? "")) }, option("", "automatic"), models);
      const ends = ["Lowest", "Highest"].map((name, end) =>
        html("input", { class: "short", "aria-label": `${name} temperature of the series`, placeholder: "any", value: given?.[end] }),
      );
      const all = given && html("button", { type: "button", click: () => set("temperatures", "") }, "All temperatures");
      const range = html("span", {}, "From ", ends[0], " to ", ends[1], " K");
      const form = html("form", { class: "row" }, html("label", {}, "Model ", Object.assign(menu, { value: model ?? "" })), range, html("button", {}, "Narrow"), all);
      return onSubmit(form, () => {
        const [low, high] = ends.map((end) => end.value.trim());
        set("temperatures", low || high ? `${low || measured[0]}:${high || measured[1]}` : "");
      });
    });
  }
}

function commandLine({ label, text }) {
  const code = html("code", { class: "grow" }, text);
  const copy = async ({ target }) => {
    getSelection().selectAllChildren(code);
    // The clipboard proper exists only on loopback and HTTPS.
    if (navigator.clipboard) await navigator.clipboard.writeText(text);
    else document.execCommand("copy");
    target.textContent = "Copied";
  };
  return html("div", { class: "row" }, label && html("span", { class: "quiet" }, label), code, html("button", { type: "button", click: reporting(copy) }, "Copy"));
}
