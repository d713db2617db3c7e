// The table of the optimum, today's settings and the pinned designs.

import { button, fill, find, html } from "./dom.js";
import { fixed, isOver, number, symbol, worst } from "./format.js";

const standard = (name) => ({ controller }, shown) =>
  number(Math.abs((shown.entry ?? controller.forms?.standard)?.[name]) || NaN, 4, "–");
const figure = (name, missing) => ({ metrics }) => number(metrics[name], 3, missing);
// Without a limit, an integral would only tell how long it was taken over.
const iae = (signal, response = signal) => ({ metrics }) =>
  (metrics[`converged_${response}`] ? "" : "> ") + number(metrics[`iae_${signal}`], 3);

const SETTINGS = { Kc: standard("kc"), Ti: standard("ti"), Td: standard("td") };
const FIGURES = {
  Ms: (_, shown) => number(shown.ms, 3),
  Mt: (design) => number(worst(design, "mt"), 3),
  Swing: (_, { surge }) => number(surge?.swing, 3, "–"),
  "Level range": (_, { surge }) => surge?.levels?.map((level) => number(level, 3)).join(" to ") ?? "–",
  Roughness: (_, { surge }) => number(surge?.roughness, 3, "–"),
  "Tracking IAE": iae("tracking", "setpoint"),
  "Load IAE": iae("load"),
  Overshoot: ({ metrics }) => fixed(metrics.overshoot, "%", "–"),
  "Settles in": figure("settling_time", "–"),
  "Noise gain": figure("mks"),
  Jitter: figure("jitter", "–"),
};
const KEYS = { Kc: "kc", Ti: "ti", Td: "td", "Tracking IAE": "iae_tracking", "Load IAE": "iae_load", "Settles in": "settling_time", "Noise gain": "mks", Jitter: "jitter", Swing: "swing", "Level range": "level", Roughness: "roughness" };
const OF_SURGE = ["Swing", "Level range", "Roughness"];
const OF_SETPOINT = ["Tracking IAE", "Overshoot", "Settles in"]; // under averaging control the roughest settings would win on these

/** Entries are as for the plots; one with `unpin` gets a button that calls it. */
export function showComparison(entries, limits) {
  find("#comparison").hidden = !entries.length;
  const focused = document.activeElement.closest("#comparison button")?.ariaLabel;
  const units = entries.find((entry) => entry.shown)?.shown.units ?? {};
  const unit = (title) => units[KEYS[title]] && html("small", {}, units[KEYS[title]]);
  const isEmpty = (title) => title === "Level range" && !entries.some((entry) => entry.shown?.surge?.levels);
  const figures = Object.keys(FIGURES).filter((title) => !(limits.isAveraging ? OF_SETPOINT : OF_SURGE).includes(title) && !isEmpty(title));
  const titles = ["Controller", ...Object.keys(SETTINGS), ...figures].map((title) => html("th", { scope: "col" }, title, unit(title)));
  fill(find("#comparison thead"), html("tr", {}, titles, html("th", {}, html("span", { class: "unseen" }, "Remove"))));
  // On a phone there is no head, and each cell shows its own title.
  const cell = (title, content, marks) => html("td", { "data-title": title, "data-unit": (content !== "–" && units[KEYS[title]]) || "", ...marks }, content);
  const body = fill(find("#comparison tbody"), entries.map((entry) => row(entry, limits, figures, cell)));
  [...body.querySelectorAll("button")].find((each) => each.ariaLabel === focused)?.focus();
}

function row({ name, style, design, shown, message, unpin }, limits, figures, cell) {
  const remove = unpin && button("✕", unpin, { "aria-label": `Remove ${name}`, title: "Remove" });
  const title = html("th", { scope: "row" }, html("i", { class: `key ${style}` }), name, design && structure(design.controller, shown));
  const across = Object.keys(SETTINGS).length + figures.length;
  const content = design ? cells(design, shown, limits, figures, cell) : html("td", { colspan: across }, message ?? "…");
  return html("tr", {}, title, content, html("td", {}, remove));
}

/** What Kc, Ti and Td leave unsaid. Without it they would pass for the settings of a plain PID. */
function structure({ parameters, predictor, filter, action }, { entry, units }) {
  const orders = ["lambda", "mu"].filter((name) => name in parameters).map((name) => `${symbol(name)} ${number(parameters[name], 3)}`);
  const lag = filter ? [`filter ${`${number(filter, 3)} ${units.tf}`.trim()} on ${entry ? "D" : "all"}`] : [];
  const facts = [...orders, ...lag, ...(action === "direct" ? ["direct acting"] : []), ...(predictor ? ["in a Smith predictor"] : [])];
  return facts.length > 0 && html("small", {}, facts.join(", "));
}

function cells(design, shown, limits, figures, cell) {
  const settings = Object.entries(SETTINGS).map(([title, text]) => cell(title, text(design, shown)));
  if (design.status === "unstable") {
    const verdict = [html("span", { class: "badge bad" }, "unstable"), ` ${design.message}`];
    return [settings, html("td", { colspan: figures.length }, verdict)];
  }
  const limited = { Ms: [shown.ms, limits.ms], Mt: [worst(design, "mt"), limits.mt], Swing: shown.surge && [shown.surge.swing, shown.surge.allowed] };
  const marks = (title) => limited[title] && isOver(...limited[title]) && { class: "over", title: "Above the limit" };
  return [settings, figures.map((title) => cell(title, FIGURES[title](design, shown), marks(title)))];
}
