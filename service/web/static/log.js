// A process log: its upload, the choice of its columns, and the model fitted to it.

import { Problem } from "./api.js";
import { Channel } from "./channel.js";
import { Chart } from "./chart.js";
import { button, fill, find, findAll, html } from "./dom.js";
import { number, shortened, withUnit } from "./format.js";
import { culprit, inPageWords, showProblem } from "./problems.js";
import { extent, padded } from "./scales.js";
import { onTraces, showTraces } from "./traces.js";
import { trustNotice } from "./verdict.js";

const INVITATION = find("#log-name").textContent;
const LONGEST_NAME = 29; // characters of a column's name that its list has room for
const chart = new Chart(find("#fit .plot"));
const channel = new Channel("page/log", received);
const control = (name) => find(`[data-log=${name}]`);
const names = () => [file, ...control("also_log").files].map(({ name }) => name).join(", ");
let file = null;
let roles = {}; // the position of each role's column, chosen or guessed
let model = null;
let fitted = null; // the names of the input and the output that last gave a model
let outcome = {};
let changed = () => {};

/** The result of `identify`, as `tune` takes it; null while there is none. */
export const fittedModel = () => model;
/** The same for the address, which has no room for the log's samples. */
export const storedModel = () => model && { ...model, series: undefined };
/** Whether the user has chosen the plain least-squares answer. */
export const isAsFitted = () => control("as_fitted").checked;
/** Whether a log `isReading` or `isUnread`; its `obstacle` to a model, with `remarks`; whether it `hasPlainFit`; whether the `wholeIsUsable`, unlike its part. */
export const logOutcome = () => outcome;
/** The listener is told whether the model is of other columns than the last one. */
export const onModelChange = (listener) => (changed = listener);

/** A button that takes the plain fit, if the log was refused and has one. `problem` is what stops a design. */
export function wayOut(problem) {
  if (!(outcome.hasPlainFit || problem.message.includes("--as-fitted")) || isAsFitted()) return null;
  return button("Use the plain fit anyway", () => {
    setAsFitted(true);
    file ? fitLog() : changed();
  });
}

function setAsFitted(isChosen, isOffered = isChosen) {
  control("as_fitted").checked = isChosen;
  control("as_fitted").labels[0].hidden = !isOffered;
}

/** Leave nothing of the last log. */
function forget() {
  channel.cancel();
  [file, model, fitted, outcome] = [null, null, null, {}];
  for (const each of findAll("[data-log]:not([type=checkbox])")) each.value = each.options?.[0]?.value ?? "";
  setAsFitted(false);
  offerColumns([], {});
  fill(find("#log-trust"));
  find("#log-choices").hidden = find("#fit").hidden = true;
  showTraces(null);
  showProblem("log", null);
}

export function restoreModel(stored, asFitted) {
  forget();
  setAsFitted(Boolean(asFitted));
  const warnings = Array.isArray(stored?.warnings) ? stored.warnings.map(String) : [];
  model = typeof stored?.plant === "string" ? { ...stored, warnings } : null;
  find("#log-name").textContent = model ? "Fitted to an earlier log. Drop another" : INVITATION;
}

export function openLog(chosen, others) {
  forget();
  file = chosen;
  const more = new DataTransfer();
  for (const other of others) more.items.add(other);
  control("also_log").files = more.files;
  fitLog();
}

export function fitLog() {
  if (!file) return;
  const body = new FormData();
  body.set("log", file);
  for (const { dataset, files, value } of findAll("[data-log]:not([type=checkbox]), [data-log]:checked")) {
    for (const part of files ?? [value.trim()]) if (part) body.append(dataset.log, part);
  }
  find("#log-name").textContent = `Reading ${names()}…`;
  [model, outcome] = [null, { isReading: true }];
  channel.cancel(); // an earlier fit is of no use even for a moment
  channel.ask(body, {});
  changed();
}

function received({ answer, problem }) {
  const found = answer?.model;
  find("#log-name").textContent = names();
  find("#log-choices").hidden = false;
  if (answer) {
    offerColumns(answer.columns, found?.log.columns ?? {});
    showTraces(answer.overview, answer.columns, roles);
  }
  const refusal = found?.status === "refused" && { message: found.message };
  const stated = answer?.problem ?? refusal;
  const obstacle = problem ?? (stated ? new Problem(stated.message, stated.field) : null);
  // The reason stands in place of the settings, unless it is about what is being typed.
  const isBeside = Boolean(obstacle) && culprit(obstacle) === document.activeElement && document.activeElement.type === "text";
  showProblem("log", isBeside ? obstacle : null);
  const remarks = refusal ? found.notices.filter(({ message }) => !found.message.includes(message)) : [];
  outcome = { obstacle, remarks, isBeside, hasPlainFit: Boolean(refusal && found.fit), wholeIsUsable: answer?.whole_is_usable, isUnread: Boolean(problem) && !problem.field };
  if (!obstacle) model = found;
  const isObjected = Boolean(model?.leeway?.objection);
  setAsFitted(isAsFitted(), isAsFitted() || outcome.hasPlainFit || isObjected);
  const hasSettings = model && (!isObjected || isAsFitted());
  fill(find("#log-trust"), hasSettings && trustNotice(answer.trust, model.trust?.level === "good"));
  showFit(found);
  const last = fitted;
  if (model) fitted = JSON.stringify([model.log.columns.input, model.log.columns.output]);
  changed(Boolean(last) && last !== fitted);
}

/** A column goes by its position, since two may share a name. Each list has the columns after its first entry. */
function offerColumns(columns, used) {
  const reference = (name, index) => (columns.indexOf(name) === columns.lastIndexOf(name) && /^\d+$/.test(name) ? name : index + 1);
  roles = {};
  for (const select of findAll("[data-column]")) {
    const [chosen, guess] = [select.value, !select.value && used[select.dataset.log]];
    const options = columns.map((name, index) => new Option(shortened(name, LONGEST_NAME), reference(name, index)));
    const none = "optional" in select.dataset && new Option("none");
    fill(select, new Option(guess ? shortened(`${guess} (guess)`, LONGEST_NAME) : "detect", ""), options, none).value = chosen;
    select.selectedIndex = Math.max(select.selectedIndex, 0);
    roles[select.dataset.log] = select.selectedIndex || columns.indexOf(guess) + 1;
  }
  control("mode").placeholder = used.mode ? `${used.mode} (guess)` : "detect";
}

onTraces({
  /** The other role keeps its column. If that is the one picked, the two change places. */
  pick(role, position) {
    const other = role === "input" ? "output" : "input";
    roles = { ...roles, [role]: position, [other]: roles[other] === position ? roles[role] : roles[other] };
    for (const each of [role, other]) control(each).selectedIndex = roles[each];
    fitLog();
  },
  choose(start, stop) {
    [control("start").value, control("stop").value] = [start, stop];
    fitLog();
  },
});

function showFit(found) {
  find("#fit").hidden = !found;
  if (!found) return;
  const { time, output, simulated } = found.series;
  const { units, columns, notes } = found.log;
  const lines = [{ x: time, y: output, style: "plain", name: "Measured" }];
  if (simulated) lines.unshift({ x: time, y: simulated, style: "optimum", name: "Model" });
  const [start, end] = extent(time);
  const x = { range: [start, end > start ? end : start + 1], label: withUnit("Time", units.time) };
  chart.draw({ description: "The logged output and the model's", x, y: { range: padded(extent(output)) }, lines });
  const quality = found.fit && `RMSE ${`${number(found.fit.rmse, 3)} ${units.output ?? ""}`.trim()}, R² ${number(found.fit.r_squared)}`;
  const remarks = found.findings.map(({ message }) => message).filter((message) => !found.warnings.includes(message) && !found.message?.includes(message));
  const legend = [html("i", { class: "key plain" }), columns.output, simulated && [" ", html("i", { class: "key optimum" }), "model"]];
  fill(find("#fit figcaption"), html("div", {}, legend), [quality, ...remarks, ...notes].map((line) => line && html("div", {}, inPageWords(line))));
}
