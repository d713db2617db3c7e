// The page's state: what the fields ask, what the service has answered, and when each is renewed.

import { readAddress, rememberDefaults, writeAddress } from "./address.js";
import { Problem } from "./api.js";
import { Channel } from "./channel.js";
import { showComparison } from "./comparison.js";
import { field, fill, find, findAll, form, html, typed } from "./dom.js";
import { download } from "./downloads.js";
import { onFile } from "./files.js";
import { fitLog, fittedModel, isAsFitted, onModelChange, openLog, restoreModel, storedModel, wayOut } from "./log.js";
import { canPin, pin, pinned, restorePins, unpin } from "./pins.js";
import { drawPlots } from "./plots.js";
import { culprit, showProblem } from "./problems.js";
import { offer, optionKeywords, plantKeywords, showFields, todaysField, todaysSettings, unfinishedRange } from "./question.js";
import { showPlant } from "./typeset.js";
import { showDesign, showMessage, showReading } from "./verdict.js";

const TYPING_PAUSE = 300; // ms without a key before a field is read
const STALE_AFTER = 350; // ms without an answer before the old one is dimmed
const CURVE_PATIENCE = 4000; // ms; a curve takes long, and two at once would leave no worker for the slider

// Each topic has the `id` of its latest question, and the last outcome: {id, key, answer or problem}.
// `key` stands for the plant and every option but Ms. Outcomes are only ever drawn together if they share it.
const topics = { plant: topic("plant"), design: topic("design"), rivals: topic("rivals"), curve: topic("curve", CURVE_PATIENCE) };
let key = null;
let typing = null;
let dimming = null;

function topic(name, patience) {
  const self = { id: null, outcome: null };
  self.channel = new Channel(`page/${name}`, (outcome) => receive(self, outcome), patience);
  return self;
}

/** Ask, unless that is the latest question already. With no body there is nothing to ask. */
function ask(subject, body) {
  const id = body && JSON.stringify(body);
  if (id === subject.id) return;
  subject.id = id;
  if (body) return subject.channel.ask(body, { id, key, body });
  subject.channel.cancel();
  subject.outcome = null;
}

function receive(subject, outcome) {
  // While the slider moves on, a design from along its way is still nearer than the one on show.
  const isOnTheWay = subject === topics.design && outcome.key === key && outcome.answer && isBusy();
  if (outcome.id !== subject.id && !isOnTheWay) return;
  subject.outcome = outcome;
  if (subject === topics.plant) return showPlant(outcome.answer);
  if (subject === topics.design && outcome.answer) {
    const { ms, ...problem } = outcome.body;
    ask(topics.curve, problem);
  }
  render();
}

function update() {
  clearTimeout(typing);
  typing = null;
  showFields();
  const plant = unfinishedRange() ? null : plantKeywords(fittedModel(), isAsFitted());
  const problem = plant && { ...plant, ...optionKeywords() };
  key = JSON.stringify(problem);
  if (topics.curve.id !== key) ask(topics.curve, null);
  ask(topics.design, problem && { ...problem, ms: typed("ms") });
  ask(topics.plant, plant);
  if (!plant) showPlant(null);
  const rivals = rivalControllers();
  ask(topics.rivals, problem && Object.keys(rivals).length ? { ...problem, rivals } : null);
  if (Number(typed("ms"))) find("#slider").value = typed("ms");
  fill(find("#download-notes"));
  const model = typed("source") === "log" && storedModel();
  writeAddress({ pins: pinned().length && pinned(), model, plain: model && isAsFitted() });
  if (isBusy()) showProgress();
  else render();
}

function rivalControllers() {
  const rivals = Object.fromEntries(pinned().map(({ slot, controller }) => [`pin-${slot}`, controller]));
  const today = todaysSettings() ?? loggedController();
  return today ? { today, ...rivals } : rivals;
}

/** The controller under which the log was made, as a formula, if the fit recovered it. */
function loggedController() {
  const findings = typed("source") === "log" ? fittedModel()?.findings : null;
  return (Array.isArray(findings) && findings.find((finding) => finding?.controller)?.controller.expression) || null;
}

const isBusy = () => Boolean(typing) || (topics.design.outcome?.id ?? null) !== topics.design.id;

function shownDesign() {
  return topics.design.outcome?.answer?.design ?? null;
}

function render() {
  const { answer, body, problem = unfinishedRange(), key: shownKey } = topics.design.outcome ?? {};
  if (topics.design.id && shownKey !== key) return; // the design for the new problem is on its way
  const design = shownDesign();
  const stated = (name) => design?.limits?.find((limit) => limit.name === name)?.limit;
  const ms = stated("ms") ?? Number(body?.ms);
  const limits = { ms, mt: stated("mt") ?? Number(body?.mt ?? ms) };
  showProblem("design", problem?.passing ? null : problem, "#process-problem");
  if (design) showDesign(design, answer.shown, limits);
  else showAbsence(problem);
  const optimum = design?.controller ? [{ name: "Optimum", style: "optimum", design, curves: answer.curves, shown: answer.shown }] : [];
  const entries = design ? [...optimum, ...rivalEntries()] : [];
  const today = entries.find((entry) => entry.style === "today");
  showProblem("today", today?.message ? new Problem(today.message, todaysField(today.message)) : null, "#today-problem");
  showReading(today?.design, design, Boolean(today) && !todaysSettings());
  drawPlots({ entries, limits, key, curve: topics.curve.outcome?.key === key ? topics.curve.outcome : null });
  showComparison(entries.filter((entry) => entry !== today || !today.message), limits);
  find("#downloads").hidden = !optimum.length;
  find("#results").dataset.ms = optimum.length ? body.ms : "";
  showProgress();
}

function rivalEntries() {
  const { outcome, id } = topics.rivals;
  const judged = (style) => (outcome?.key === key ? (outcome.answer?.[style] ?? { message: outcome.problem?.message }) : {});
  const remove = (slot) => () => {
    unpin(slot);
    update();
    find("#pin").focus({ preventScroll: true });
  };
  const pins = pinned().map(({ slot, name }) => ({ name, style: `pin-${slot}`, unpin: remove(slot) }));
  const today = id && JSON.parse(id).rivals.today ? [{ name: todaysSettings() ? "Today" : "Today, in the log", style: "today" }] : [];
  return [...today, ...pins].map((entry) => ({ ...entry, ...judged(entry.style) }));
}

function showAbsence(problem) {
  const plain = typed("source") === "log" && wayOut(problem);
  if (plain) {
    const risk = "A better test is the remedy. The plain least-squares fit gives settings all the same, but its model may be wrong: try them only while you watch the loop.";
    return showMessage("This log gives no settings", problem?.message ?? "It supports no model, for the reason given with it.", "refused", html("p", {}, risk), plain);
  }
  if (!problem) return showMessage("No model yet", "Give a log of the process: a step test, or any record in which the input moves.");
  if (!problem.passing) {
    return showMessage("No design yet", culprit(problem) ? "Correct the marked field, and the design follows." : problem.message);
  }
  const button = html("button", { type: "button" }, "Try again");
  button.addEventListener("click", () => {
    for (const subject of Object.values(topics)) ask(subject, null);
    update();
  });
  showMessage("No answer", problem.message, null, button);
}

/** Nothing can be pinned or saved while the fields say something else than the design on show. */
function showProgress() {
  const results = find("#results");
  const controller = shownDesign()?.controller;
  const disable = (isWaiting) => {
    find("#pin").disabled = isWaiting || !controller || !canPin(controller);
    for (const button of findAll("[data-download]")) button.disabled = isWaiting || !controller;
  };
  results.ariaBusy = isBusy();
  clearTimeout(dimming);
  if (isBusy()) {
    dimming = setTimeout(() => {
      results.classList.add("stale");
      disable(true);
    }, STALE_AFTER);
  }
  if (isBusy() && topics.design.outcome?.key !== key) return;
  results.classList.remove("stale");
  disable(false);
}

function edited({ target }) {
  if (target.id === "log-file") return;
  if (target.id === "slider") field("ms").value = Number(target.value).toFixed(2);
  if (target.id === "examples" && target.value) field("plant").value = target.value;
  if (target.name === "plant") find("#examples").value = "";
  const renew = target.dataset.log ? fitLog : update;
  if (!["text", "textarea"].includes(target.type)) return renew();
  clearTimeout(typing);
  typing = setTimeout(renew, TYPING_PAUSE);
  showProgress();
}

async function openFiles([file, ...others]) {
  const isTank = file.name.toLowerCase().endsWith(".toml");
  field("source").value = isTank ? "tank" : "log";
  if (!isTank) return openLog(file, others);
  [field("tank-shape").value, field("tank-file").value] = ["file", await file.text()];
  update();
}

function restore() {
  const extra = readAddress();
  restorePins(extra("pins"));
  restoreModel(extra("model"), extra("plain"));
  update();
}

function listen() {
  form.addEventListener("input", edited);
  form.addEventListener("submit", (event) => event.preventDefault());
  addEventListener("hashchange", restore);
  onModelChange(update);
  find("#pin").addEventListener("click", () => {
    if (isBusy()) return;
    const { controller, integration } = shownDesign();
    pin({ ...controller, integration }, Number(typed("ms")));
    update();
  });
  for (const button of findAll("[data-download]")) {
    button.addEventListener("click", () => isBusy() || download(button, shownDesign(), { ...topics.design.outcome.body, current: todaysSettings() }));
  }
  onFile(openFiles);
}

offer(await (await fetch("page/choices")).json());
rememberDefaults();
listen();
restore();
