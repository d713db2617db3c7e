// The page's state: what the fields ask, what the service has answered, and when each is renewed.

import { readAddress, rememberDefaults, writeAddress } from "./address.js";
import { Problem, UNREACHABLE } from "./api.js";
import { adoptEntries, changeLoop } from "./belongings.js";
import { Channel } from "./channel.js";
import { showComparison } from "./comparison.js";
import { button, field, fill, find, findAll, form, html, typed } from "./dom.js";
import { download } from "./downloads.js";
import { onFile } from "./files.js";
import { fitLog, fittedModel, isAsFitted, logOutcome, onModelChange, openLog, restoreModel, storedModel, wayOut } from "./log.js";
import { steadily } from "./phone.js";
import { canPin, pin, pinned, restorePins, unpin } from "./pins.js";
import { drawPlots } from "./plots.js";
import { culprit, learnFlags, onRetry, retryButton, showProblem } from "./problems.js";
import { offer, optionKeywords, plantKeywords, showDefaults, showFields, spreadSettings, todaysField, todaysSettings, unfinishedRange } from "./question.js";
import { showPlant } from "./typeset.js";
import { notices, showDesign, showMessage, showReading } from "./verdict.js";

const TYPING_PAUSE = 300; // ms without a key before a field is read
const STALE_AFTER = 350; // ms without an answer before the old one is dimmed

// Each topic has the `id` of its latest question, and the last outcome: {id, key, answer or problem}.
// `key` stands for the plant and every option but Ms. Outcomes are only ever drawn together if they share it.
const topics = { plant: topic("plant"), design: topic("design"), rivals: topic("rivals"), curve: topic("curve") };
let key = null;
let typing = null; // while the user types: its `timer`, and how to `renew` the page
let dimming = null;

function topic(name) {
  const self = { id: null, outcome: null };
  self.channel = new Channel(`page/${name}`, (outcome) => receive(self, outcome));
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
  if (subject === topics.plant) steadily(() => showPlant(outcome.answer));
  if (subject === topics.design && outcome.answer) {
    const { ms, ...problem } = outcome.body;
    ask(topics.curve, problem);
  }
  render();
}

function endTyping() {
  const { timer, renew } = typing ?? {};
  clearTimeout(timer);
  typing = null;
  return renew;
}

function update() {
  if (typing?.renew === update) endTyping(); // what is typed for the log still waits for its fit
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
  const today = todaysSettings();
  return today || hasLoggedController() ? { today, ...rivals } : rivals;
}

const shownModel = () => (typed("source") === "log" ? fittedModel() : null);

/** Whether the fit recovered the controller under which the log was made. */
function hasLoggedController() {
  const findings = shownModel()?.findings;
  return Array.isArray(findings) && findings.some((finding) => finding?.controller);
}

const isBusy = () => Boolean(typing) || (topics.design.outcome?.id ?? null) !== topics.design.id;

function shownDesign() {
  return topics.design.outcome?.answer?.design ?? null;
}

const render = () => steadily(draw);

function draw() {
  const { answer, body, problem = unfinishedRange(), key: shownKey } = topics.design.outcome ?? {};
  if (topics.design.id && shownKey !== key) return; // the design for the new problem is on its way
  const design = shownDesign();
  const stated = (name) => design?.limits?.find((limit) => limit.name === name)?.limit;
  const ms = stated("ms") ?? Number(body?.ms);
  const limits = { ms, mt: stated("mt") ?? Number(body?.mt ?? ms), isAveraging: body?.objective === "averaging" };
  const optimum = design?.controller ? [{ name: "Optimum", style: "optimum", design, curves: answer.curves, shown: answer.shown }] : [];
  const entries = design ? [...optimum, ...rivalEntries()] : [];
  const today = entries.find((entry) => entry.style === "today");
  const isBeside = Boolean(problem && culprit(problem)) && !problem.message.includes("--as-fitted");
  showProblem("design", isBeside ? problem : null, "#process-problem");
  if (design) showDesign(design, answer.shown, limits, today?.shown);
  else showAbsence(problem, isBeside);
  showDefaults(shownModel(), design);
  showProblem("today", today?.message ? new Problem(today.message, todaysField(today.message)) : null, "#today-problem");
  showReading(today, design, limits, !todaysSettings());
  const failure = (name, words) => {
    const failed = design && topics[name].outcome?.id === topics[name].id && topics[name].outcome?.problem;
    return failed ? new Problem(`${words} ${failed.message}`, null, failed.passing) : null;
  };
  showProblem("plant", failure("plant", "The plant is not shown."), "#process-problem");
  showProblem("rivals", failure("rivals", "Not judged."), today ? "#today-problem" : "#pins-problem");
  showProblem("curve", failure("curve", "No curve."), "#curve-problem");
  drawPlots({ entries, limits, key, curve: topics.curve.outcome?.key === key ? topics.curve.outcome : null });
  showComparison(entries.filter((entry) => entry !== today || !today.message), limits);
  find("#downloads").hidden = !optimum.length;
  find("#results").dataset.ms = optimum.length ? body.ms : "";
  showProgress();
}

function rivalEntries() {
  const { outcome, id } = topics.rivals;
  const judged = (style) => outcome?.key === key && outcome.answer?.[style];
  const remove = (slot) => () => {
    unpin(slot);
    update();
    find("#pin").focus({ preventScroll: true });
  };
  const pins = pinned().map(({ slot, name }) => ({ name, style: `pin-${slot}`, unpin: remove(slot) }));
  const today = id && "today" in JSON.parse(id).rivals ? [{ name: todaysSettings() ? "Today" : "Today, in the log", style: "today" }] : [];
  return [...today, ...pins].map((entry) => ({ ...entry, ...judged(entry.style) }));
}

/** Why there is no design. The reason is given here, unless it stands beside the field that is at fault. */
function showAbsence(designProblem, isBeside) {
  const isLog = typed("source") === "log";
  const log = isLog ? logOutcome() : {};
  const problem = log.obstacle ?? designProblem;
  if (log.isReading) return showMessage("Reading the log", "Its model is being fitted.");
  if (!problem) return showMessage("No model yet", "Give a log of the process: a step test, or any record in which the input moves.");
  if (problem.passing || log.isUnread) return showMessage(log.isUnread ? "The log was not read" : "No answer", problem.message, "failed", retryButton(problem));
  const control = culprit(problem);
  const visit = control && button(`Go to “${find("span", control.labels[0]).textContent}”`, () => {
    control.closest("details")?.setAttribute("open", "");
    control.focus();
  });
  if (log.obstacle ? log.isBeside : isBeside) return showMessage("No design yet", "Correct the marked field, and the design follows.", null, visit);
  const plain = isLog && wayOut(problem);
  if (!log.obstacle && !plain) return showMessage("No design", problem.message, "refused");
  const actions = (...buttons) => html("div", { class: "actions" }, buttons);
  if (log.wholeIsUsable) {
    const whole = button("Fit the whole log", () => find("#whole-log").click(), { class: "primary" });
    const cause = html("p", {}, "The part that you chose is the cause: the whole log gives a model. Choose a part that begins before a move of the input, and holds the answer to it.");
    return showMessage("This part of the log gives no settings", problem.message, "refused", cause, actions(whole));
  }
  const risk = "A better test is the remedy. The plain least-squares fit gives settings all the same, but its model may be wrong: try them only while you watch the loop.";
  showMessage("This log gives no settings", problem.message, "refused", notices(log.remarks ?? []), plain && html("p", {}, risk), actions(plain, visit));
}

function retry() {
  for (const subject of Object.values(topics)) {
    const { body, problem } = subject.outcome ?? {};
    if (!problem?.passing) continue;
    ask(subject, null);
    if (subject === topics.curve) ask(subject, body);
  }
  if (typed("source") === "log" && logOutcome().obstacle?.passing) fitLog();
  else update();
}

/** Nothing can be pinned or saved while the fields say something else than the design on show. */
function showProgress() {
  const results = find("#results");
  const controller = shownDesign()?.controller;
  const disable = (isWaiting) => {
    find("#pin").disabled = isWaiting || !controller || !canPin(shownDesign());
    for (const each of findAll("[data-download]")) each.disabled = isWaiting || !controller;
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

function edited({ target, inputType }) {
  if (target.id === "log-file") return;
  find("#cut").hidden = true;
  if (target.name === "source") changeLoop(false, update);
  if (target.id === "slider") field("ms").value = Number(target.value).toFixed(2);
  if (target.id === "examples" && target.value) field("plant").value = target.value;
  if (target.name === "plant") find("#examples").value = "";
  if (inputType === "insertFromPaste") spreadSettings();
  const renew = target.dataset.log ? fitLog : update;
  if (!["text", "textarea"].includes(target.type)) return renew();
  clearTimeout(typing?.timer);
  typing = { renew, timer: setTimeout(() => endTyping()(), TYPING_PAUSE) };
  showProgress();
}

/** A field that is left need not wait for a pause in the typing. */
function left({ target }) {
  if (target.matches("#today input") && spreadSettings()) update();
  else endTyping()?.();
}

async function openFiles([file, ...others]) {
  const isTank = file.name.toLowerCase().endsWith(".toml");
  if (isTank) [field("tank-shape").value, field("tank-file").value] = ["file", await file.text()];
  field("source").value = isTank ? "tank" : "log";
  find("#cut").hidden = true;
  changeLoop(true, update);
  if (isTank) update();
  else openLog(file, others);
}

function restore() {
  const { extras, isCut } = readAddress("pins", "model", "plain");
  find("#cut").hidden = !isCut;
  adoptEntries();
  restorePins(extras.pins);
  restoreModel(extras.model, extras.plain);
  update();
}

function listen() {
  form.addEventListener("input", edited);
  form.addEventListener("change", left);
  form.addEventListener("submit", (event) => event.preventDefault());
  addEventListener("hashchange", restore);
  onModelChange((isOtherLoop) => {
    if (isOtherLoop && typed("source") === "log") changeLoop(true, update);
    update();
  });
  onRetry(retry);
  find("#pin").addEventListener("click", () => {
    if (isBusy()) return;
    pin(shownDesign(), Number(typed("ms")));
    update();
  });
  for (const each of findAll("[data-download]")) {
    each.addEventListener("click", () => isBusy() || download(each, shownDesign(), { ...topics.design.outcome.body, current: todaysSettings() }));
  }
  onFile(openFiles);
}

async function start() {
  const choices = await fetch("page/choices").then((response) => response.json()).catch(() => null);
  if (!choices) return showMessage("No answer", UNREACHABLE, "failed", button("Try again", start));
  offer(choices);
  learnFlags(choices.flag);
  rememberDefaults();
  listen();
  restore();
}

await start();
