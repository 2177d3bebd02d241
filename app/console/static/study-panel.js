// What Analyse and Compare share: the open study, its choices, Undo, and the exports.
// The address names a study, or sources that become one at the first edit.

import { Refusal, address, download, explain, get, post, reporting, rest } from "./api.js";
import { byId, fill, focusOn, html, notes, option, refill, say } from "./dom.js";
import { keepTyping, onSubmit, setEnabled, setField } from "./fields.js";
import { OptionForm } from "./option-form.js";
import { runTitle } from "./states.js";
import { acceptFiles } from "./uploads.js";

const RETRY_AFTER_MS = 1000;
// These parts of the address say how a study is looked at, and nothing of the study itself.
const OF_THE_VIEW = ["curve", "window", "hide", "view", "colour", "scale", "fits", "map", "quantity", "against"];

export const sourcesLink = (view, sources) => `#${view}?${new URLSearchParams(sources.map((source) => ["source", source]))}`;

export class StudyPanel {
  constructor(session) {
    this.session = session;
    this.form = new OptionForm(session.options, (name, value) => this.setOption(name, value), (...tag) => this.edit({ ...this.scope.where, tag }));
    this.saving = Promise.resolve();
    this.scopes = [];
    this.edits = 0;
    this.unsaved = 0; // edits that have not been answered yet
    this.target = null; // stands for the open data, through their first save and any new name
    const on = (id, name, action) => byId(id).addEventListener(name, reporting(action));
    on("source", "change", ({ target }) => (location.hash = `${this.view}?${target.value}`));
    on("add-source", "change", ({ target }) => {
      const add = new URLSearchParams(target.value).getAll("source");
      target.value = "";
      return add.length && this.edit({ add });
    });
    for (const direction of ["undo", "redo"]) on(`study-${direction}`, "click", () => this.step(direction));
    on("study-delete", "click", () => this.deleteStudy());
    on("upload-delete", "click", () => this.deleteUpload());
    on("scope", "change", () => this.showChoices(true));
    on("study-name", "change", ({ target }) => this.edit({ name: target.value }));
    on("study-reset", "click", () => confirm("Remove all your settings from this study? You can undo this.") && this.edit({ reset: true }, true));
    on("sample-table", "change", ({ target }) => this.importTable(target));
    linkSections();
    acceptFiles(session, (adding) => {
      // An upload takes time, and belongs to the study that was open when it began.
      const { target } = this;
      return (source) => (adding ? this.edit({ add: [source] }, false, target) : (location.hash = sourcesLink(this.view, [source])));
    });
  }

  /** From the address, which may be one change ahead of what is shown. */
  get query() {
    return new URLSearchParams(this.isShown ? location.hash.split("?")[1] : "");
  }

  get isShown() {
    return /^#(analyse|compare)\b/.test(location.hash);
  }

  get view() {
    return location.hash.startsWith("#compare") ? "compare" : "analyse";
  }

  get subject() {
    return new URLSearchParams([...this.query].filter(([name]) => !OF_THE_VIEW.includes(name)));
  }

  /** Changes how the study is looked at. */
  look(values) {
    const query = this.query;
    for (const [name, value] of Object.entries(values)) query[value ? "set" : "delete"](name, ...(value ? [value] : []));
    location.hash = `${this.view}?${query}`;
  }

  /**
   * Saves one change to the study that is on screen now, whatever is opened before its turn comes.
   * Changes go one at a time, since the first gives the study its name. `renumbers` says that curves may move.
   */
  edit(change, renumbers = Boolean(change.remove), target = this.target) {
    const isOnScreen = () => target === this.target && target.subject === String(this.subject);
    const [report, { whereShown }] = [keepTyping(), this];
    this.unsaved += 1;
    this.loading?.abort(); // what it would draw is about to be out of date
    byId("findings").setAttribute("aria-busy", "true");
    const save = async () => {
      try {
        const { study, notes: remarks = [] } = await postEdit(`/api/studies?${target.subject}`, change);
        const wasOnScreen = isOnScreen();
        target.subject = String(new URLSearchParams({ study }));
        if (wasOnScreen) this.rewriteAddress(study, renumbers);
        target.remarks = remarks;
        this.refusal = null;
        report();
      } catch (error) {
        this.refusal = { address: location.hash, message: `Not changed: ${explain(error)}` };
        if (target === this.target && whereShown === this.whereShown) report(this.refusal.message);
      }
      this.edits += 1;
      this.unsaved -= 1;
      if (!this.unsaved && this.isShown) this.reload();
    };
    return (this.saving = this.saving.then(save));
  }

  /** Names the study in the address. The curve on screen stays there, even if it is no longer the first choice. */
  rewriteAddress(study, renumbers) {
    const query = new URLSearchParams([["study", study], ...[...this.query].filter(([name]) => OF_THE_VIEW.includes(name) && name !== "window")]);
    if (renumbers) ["curve", "hide"].forEach((name) => query.delete(name));
    else if (this.study?.curves?.rows.length > 1 && !query.has("curve")) query.set("curve", this.study.first_curve);
    history.replaceState(null, "", `#${this.view}?${query}`);
  }

  reload() {
    dispatchEvent(new Event("hashchange"));
  }

  /** `direction` is "undo" or "redo". */
  step(direction) {
    if (this.unsaved || this.study?.[`can_${direction}`]) return this.edit({ [direction]: true });
  }

  /** Follows what another tab, an editor or a run has changed. */
  async refresh(changed, { runs, stamps, askedAt }) {
    if (this.unsaved || this.isLoading || askedAt < this.loadedAt) return;
    const { study, target } = this;
    const runStamps = JSON.stringify(study?.sources.map(({ source }) => runs.find((run) => run.name === source)?.sweeps_stamp));
    const hasGrown = (target.runStamps ??= runStamps) !== runStamps;
    const isStale = study?.name ? stamps.studies[study.name] !== study.stamp : changed.has("studies") || changed.has("uploads");
    target.runStamps = runStamps;
    if (isStale || hasGrown || this.isOutOfReach || (!study && changed.size)) this.reload();
    else if (changed.size) await this.listSources(this.subject);
  }

  async deleteStudy() {
    const { name } = this.study;
    if (!confirm(`Delete the study “${withoutSuffix(name)}”? The data files are kept. This cannot be undone.`)) return;
    await post("/api/studies/delete", { study: name });
    location.replace(`#${this.view}`);
    byId("source").focus();
  }

  async deleteUpload() {
    const [{ source, label }] = this.study.sources;
    if (!confirm(`Delete the uploaded copy of “${label}”, and each study that uses only these files? This cannot be undone.`)) return;
    await post("/api/uploads/delete", { source });
    location.replace(`#${this.view}`);
    byId("source").focus();
  }

  /** Gives each sample its area, material and tags from the table that was chosen in the file field. */
  async importTable(field) {
    const [[file], { target }] = [field.files, this];
    field.value = "";
    if (!file) return;
    const bytes = new Uint8Array(await file.arrayBuffer());
    const content = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
    await this.edit({ table: { name: file.name, content } }, true, target);
  }

  setOption(name, value) {
    if (name === "sample" && this.scope.where.sample) this.nextScope = `sample ${value}`; // the scope follows its new name
    return this.edit({ ...this.scope.where, choices: { [name]: value || "" } }, name === "kind" || name === "sheet");
  }

  get scope() {
    return this.scopes.find(({ id }) => id === byId("scope").value) ?? this.scopes[0];
  }

  /** Shows the study that the address names, and returns it. `onTarget` lets a view start afresh for other data. */
  async enter(signal, onTarget) {
    const { subject } = this;
    const isNew = String(subject) !== this.target?.subject;
    const hasData = subject.has("study") || subject.has("source");
    byId("no-source").hidden = hasData;
    if (isNew) {
      for (const id of ["study", "study-bar", "options", "outputs", "curve-list", "analysis-error", "study-notes"]) byId(id).hidden = true;
      Object.assign(this, { target: { subject: String(subject) }, study: null });
      byId("scope").value = "all";
      scrollTo(0, 0);
    }
    if (this.refusal?.address !== location.hash) this.refusal = null;
    this.showRefusal();
    onTarget(this.target);
    byId("findings").setAttribute("aria-busy", hasData);
    byId("working").hidden = Boolean(this.study) || !hasData;
    try {
      if ((await this.listSources(subject, signal)) || !hasData) return null;
      const study = await get(address("/api/analysis/study", subject), signal);
      if (study.name && study.name !== subject.get("study")) this.followRename(study.name);
      // Undo, or another tab, can take away the curve that the address names.
      if (this.query.get("curve") > (study.curves?.rows.length ?? Infinity)) history.replaceState(null, "", `#${this.view}?${this.subject}`);
      this.show(study, isNew);
      return study;
    } finally {
      if (!signal.aborted) byId("working").hidden = true;
    }
  }

  followRename(name) {
    const { query } = this;
    query.set("study", name);
    history.replaceState(null, "", `#${this.view}?${query}`);
    this.target.subject = String(this.subject);
  }

  /** True where these very sources already have a study, which is opened in their place. */
  async listSources(subject, signal) {
    const { runs, uploads, studies } = await get("/api/sources", signal);
    const onlySources = [...subject.keys()].every((name) => name === "source");
    const earlier = onlySources && studies.find(({ sources }) => sources.length && String(sources) === String(subject.getAll("source")));
    if (earlier && String(subject) === String(this.subject)) {
      const rest = [...this.query].filter(([name]) => name !== "source");
      location.replace(`#${this.view}?${new URLSearchParams([["study", earlier.name], ...rest])}`);
      return true;
    }
    const entry = (query, label) => option(String(new URLSearchParams(query)), label);
    const group = (label, entries) => entries.length > 0 && html("optgroup", { label }, entries);
    const data = () => [
      group("Runs", runs.map((run) => entry({ source: run.name }, runTitle(run)))),
      group("Uploads", uploads.map(({ source, label }) => entry({ source }, label))),
    ];
    const saved = () => group("Studies", studies.map(({ name }) => entry({ study: name }, withoutSuffix(name))));
    refill(byId("source"), [runs.map(runTitle), uploads, studies], () => [option("", "Open a study, run or upload…"), saved(), data()]);
    refill(byId("add-source"), [runs.map(runTitle), uploads], () => [option("", "Add a run or upload…"), data()]);
    byId("source").selectedIndex = Math.max([...byId("source").options].findIndex(({ value }) => value === String(subject)), 0);
    return false;
  }

  show(study, isNew) {
    this.study = study;
    for (const id of ["study", "study-bar", "options"]) byId(id).hidden = false;
    for (const direction of ["undo", "redo"]) setEnabled(byId(`study-${direction}`), this.session.can_control && study[`can_${direction}`]);
    byId("upload-delete").hidden = study.sources.length > 1 || !study.sources[0]?.source.startsWith("uploads/");
    byId("outputs").hidden = !study.curves;
    byId("study-state").textContent = study.name ? `✓ Saved in studies/${study.name}` : "Your first change will be saved as a study.";
    setField(byId("study-name"), withoutSuffix(study.name ?? ""), isNew);
    byId("study-reset").hidden = byId("study-delete").hidden = !study.name;
    const remove = ({ key, label }) =>
      study.sources.length > 1 && this.session.can_control && html("button", { type: "button", class: "link", "aria-label": `Remove ${label}`, click: () => this.edit({ remove: key }) }, "Remove");
    fill(byId("sources"), study.sources.map((source) => html("li", { class: "row" }, html("span", { class: "grow" }, source.label), remove(source))));
    fill(byId("study-notes"), notes([...(this.target.remarks ?? []), ...(study.notes ?? [])], "warning")).hidden = false;
    this.listScopes(study, isNew);
    this.showTrouble(study.trouble ?? study.question);
    this.showExports();
  }

  listScopes({ choices, samples = [], sources, curves, allowed, first_curve }, isNew) {
    const shown = this.view === "analyse" && curves?.rows[(this.query.get("curve") ?? first_curve) - 1];
    const row = shown && worthListing(curves.rows).includes(shown) && shown;
    const scope = (kind, id, label, where, own) => ({ id, label, where, choices: own, allowed: allowed[kind] });
    this.scopes = [
      scope("study", "all", "all curves", {}, choices),
      ...worthListing(samples).map(({ name, choices }) => scope("sample", `sample ${name}`, `sample ${name}`, { sample: name }, choices)),
      ...worthListing(sources).map(({ key, label, choices }) => scope("source", `source ${key}`, `source ${label}`, { source: key }, choices)),
      ...(row ? [scope("curve", "curve", `only ${row.title}`, { curves: [row.key] }, row.choices)] : []),
    ];
    const chosen = this.scopes.find(({ id }) => id === this.nextScope) ?? this.scope;
    this.nextScope = null;
    const entries = this.scopes.map(({ id, label, choices }) => [id, label + (id !== "all" && Object.keys(choices).length ? " •" : "")]);
    refill(byId("scope"), entries, () => entries.map((entry) => option(...entry)));
    byId("scope").value = chosen.id;
    this.showChoices(isNew || JSON.stringify(chosen.where) !== this.whereShown);
  }

  showChoices(afresh) {
    const { choices, allowed, where, id } = this.scope;
    this.whereShown = JSON.stringify(where);
    const inherited = id === "all" ? {} : { ...this.study.choices, ...(where.sample && { sample: where.sample }) };
    this.form.show(choices, { afresh, allowed: this.session.can_control ? allowed : [], inherited });
    this.showRefusal();
  }

  /** The last change's refusal, or else that of a field in this view which is still marked. */
  showRefusal() {
    const marked = [...document.querySelectorAll("input[aria-invalid][title]")].find((field) => !field.closest("[hidden]"));
    say(byId("analysis-refusal"), this.refusal?.message ?? marked?.title);
  }

  /** Why a file could not be read, with the answers that the reader offers. An answer goes to that file alone. */
  showTrouble(trouble) {
    byId("analysis-error").hidden = !trouble;
    refill(byId("analysis-error"), trouble, () => {
      if (!trouble) return null;
      const { message, choices, key, alike = [] } = trouble;
      const forAll = html("input", { type: "checkbox" });
      const answer = (name, value) => this.edit({ curves: [key, ...(forAll.checked ? alike : [])], choices: { [name]: value } }, true);
      const offer = ([name, values]) => {
        const label = this.form.labelOf(name);
        const typed = html("input", { "aria-label": `${label} of this file`, autocomplete: "off" });
        const buttons = values.map((value) => html("button", { type: "button", click: () => answer(name, value) }, value));
        const form = html("form", { class: "row", role: "group", "aria-label": name }, label, values.length ? buttons : [typed, html("button", {}, "Apply")]);
        return onSubmit(form, () => answer(name, typed.value.trim()));
      };
      const others = alike.length > 1 ? `the ${alike.length} other files with the same problem` : "the other file with the same problem";
      const offers = this.session.can_control && [alike.length > 0 && html("label", {}, forAll, ` Use my answer for ${others} too`), Object.entries(choices).map(offer)];
      return html("div", { class: "stack" }, html("p", {}, message), offers);
    });
  }

  showFailure(error) {
    this.showTrouble({ message: explain(error), choices: {} });
    for (const card of byId("findings").querySelectorAll(".card")) card.hidden = true;
    for (const id of ["study", "study-bar", "options"]) byId(id).hidden ||= error.status === 404;
    this.study = null;
  }

  showExports() {
    const count = this.study.curves?.rows.filter((row) => !row.excluded).length ?? 0;
    const scope = html("select", { "aria-label": "What to export" }, option("all", `all ${count} curves`), option("one", "this curve"));
    const link = (path, extra) => {
      const query = scope.value === "one" ? [...this.query, ["only", 1]] : [...this.subject];
      return address(path, new URLSearchParams([...query, ...Object.entries(extra)]));
    };
    const button = (label, click) => html("button", { type: "button", click: reporting(click) }, label);
    refill(byId("exports"), [count, this.view], () => [
      count > 1 && this.view === "analyse" && scope,
      Object.entries(this.session.exports).map(([as, label]) => button(label, () => download(link("/api/analysis/export", { as })))),
      button("Save report", () => download(link("/api/analysis/report", { save: 1 }))),
      button("Open report", () => open(link("/api/analysis/report", {}), "_blank", "noopener")),
    ]);
  }
}

/** A view of a study. `load(study, signal)` fills it, and `clear()` empties it for other data. */
export class StudyView {
  constructor(panel) {
    this.panel = panel;
    this.main = "analyse";
  }

  async enter() {
    const { panel } = this;
    const { signal } = (panel.loading = new AbortController());
    Object.assign(panel, { isLoading: true, isOutOfReach: false });
    for (const part of document.querySelectorAll("[data-view]")) part.classList.toggle("elsewhere", part.dataset.view !== panel.view);
    try {
      const study = await panel.enter(signal, (target) => {
        if (target !== this.target) this.clear();
        this.target = target;
      });
      Object.assign(panel, { isLoading: false, loadedAt: performance.now() });
      byId("curve-list").hidden ||= !study?.curves;
      if (study?.curves) await this.load(study, signal);
      else this.clear();
    } catch (error) {
      if (signal.aborted) return;
      // Without a connection the last results stay, under the banner that says so, until it is back.
      Object.assign(panel, { isLoading: false, isOutOfReach: !(error instanceof Refusal) && document.body.classList.contains("lost") });
      if (panel.isOutOfReach) return;
      this.clear();
      panel.showFailure(error);
    }
    if (!signal.aborted) byId("findings").removeAttribute("aria-busy");
  }

  refresh(changed, heartbeat) {
    return this.panel.refresh(changed, heartbeat);
  }

  leave() {
    this.panel.loading?.abort();
  }
}

/** A change that does no harm when applied twice waits for a lost connection, so that it need not be typed again. */
async function postEdit(url, change) {
  for (;;) {
    try {
      return await post(url, change);
    } catch (error) {
      if (error instanceof Refusal || change.undo || change.redo || change.point) throw error;
      await rest(RETRY_AFTER_MS);
    }
  }
}

/** A button for each card that is shown, so that the lowest is one click away. */
function linkSections() {
  for (const section of document.querySelectorAll("[data-section]")) {
    const click = () => {
      section.scrollIntoView();
      focusOn(section);
    };
    const button = html("button", { type: "button", class: "link", "data-view": section.dataset.view, hidden: true, click }, section.dataset.section);
    new MutationObserver(() => (button.hidden = section.hidden)).observe(section, { attributeFilter: ["hidden"] });
    byId("sections").append(button);
  }
}

/** A lone sample or source needs no scope of its own, unless it already has choices. */
const worthListing = (scopes) => scopes.filter(({ choices }) => scopes.length > 1 || Object.keys(choices).length);

const withoutSuffix = (name) => name.replace(/\.ya?ml$/, "");
