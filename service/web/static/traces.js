// A log's columns, drawn one above the other: the user picks the input and the output, and drags over the part to fit.

import { button, fill, find, html, svg } from "./dom.js";
import { number, tick, withUnit } from "./format.js";
import { extent, padded, scale } from "./scales.js";

const ROLES = { input: "Input", output: "Output" };
const BOX = 1000; // each trace is drawn in a square of this size, which the browser stretches
const LEAST_DRAG = 5; // px; a shorter one is a click
const TICK_SPACING = 110; // px
const list = find("#traces");
let shown = null;
let drag = null;
let listeners = {};

/** `pick(role, position)` and `choose(start, stop)`, whose arguments are text, empty for an end of the log. */
export const onTraces = (given) => (listeners = given);

/** `roles` has the position of each role's column. */
export function showTraces(overview, columns = [], roles = {}) {
  shown = overview;
  find("#log-card").hidden = !overview;
  if (!overview) return;
  const focused = list.contains(document.activeElement) && document.activeElement.id;
  fill(list, overview.traces.map((trace) => row(trace, columns[trace.position - 1], roles)));
  if (focused) find(`#${focused}`)?.focus({ preventScroll: true });
  list.classList.toggle("draggable", Boolean(overview.part));
  const more = overview.undrawn ? ` Only ${overview.traces.length} of ${overview.traces.length + overview.undrawn} columns are drawn: choose others from the lists.` : "";
  const part = overview.part ? ", and drag over the part to fit" : "";
  fill(find("#log-card .hint"), `Pick what you set as the input and what you measure as the output${part}.${more}`);
  showAxis();
  if (!drag) showPart();
}

function row(trace, name, roles) {
  const role = Object.keys(roles).find((each) => roles[each] === trace.position) ?? "";
  const buttons = Object.entries(ROLES).map(([each, label]) => {
    const attributes = { id: `pick-${each}-${trace.position}`, "aria-pressed": each === role, "aria-label": `${label}: ${name}` };
    return button(label, () => listeners.pick(each, trace.position), attributes);
  });
  const [low, high] = extent(trace.values);
  const range = `${low === high ? "" : `${number(low)} to `}${number(high)} ${trace.unit ?? ""}`;
  const picture = { viewBox: `0 0 ${BOX} ${BOX}`, preserveAspectRatio: "none", role: "img", "aria-label": `${name} against time` };
  return html("div", { class: "trace", "data-role": role },
    html("div", {}, html("strong", {}, name.split(/(?<=[._/:\\])/).map((part) => [part, html("wbr")])), html("small", {}, trace.values.length && range), buttons),
    html("div", { class: "strip" }, svg("svg", picture, svg("path", { d: steps(trace, padded([low, high])) }))));
}

/** Each value holds until the next, and the last to the end. */
function steps({ time, values }, [low, high]) {
  if (!values.length) return "";
  const across = (index) => (BOX * share(time[index])).toFixed(1);
  const down = (index) => ((BOX * (high - values[index])) / (high - low)).toFixed(0);
  return `M${across(0)} ${down(0)}${Array.from(values, (_, index) => `H${across(index)}V${down(index)}`).join("")}H${BOX}`;
}

const share = (time) => (time - shown.span[0]) / (shown.span[1] - shown.span[0]);

function showAxis() {
  const [axis, [first, last]] = [find("#trace-axis"), shown.span];
  const offset = Math.abs(first) > 100 * (last - first) ? first : 0; // as in Unix time, whose first digits never change
  const { ticks } = scale({ range: [first - offset, last - offset] }, 0, 1, axis.clientWidth / TICK_SPACING);
  const marks = ticks.map((value) => {
    const mark = html("span", {}, tick(value));
    mark.style.left = `${100 * share(value + offset)}%`;
    return mark;
  });
  const since = shown.since ?? (offset || null);
  const label = shown.part ? withUnit("Time", shown.unit) + (since ? ` from ${since}` : "") : "Row";
  fill(axis, marks, html("div", {}, label));
}

function shade(from, to) {
  list.style.setProperty("--from", `${100 * from}%`);
  list.style.setProperty("--to", `${100 * to}%`);
}

function showPart() {
  const [from, to] = (shown.part ?? shown.span).map(share);
  shade(from, to);
  find("#whole-log").disabled = from === 0 && to === 1;
}

/** The two ends of the drag, as shares of the log. */
function dragged({ clientX }) {
  const within = (x) => Math.min(1, Math.max(0, (x - drag.box.left) / drag.box.width));
  return [within(Math.min(drag.x, clientX)), within(Math.max(drag.x, clientX))];
}

/** A time with the digits that a pixel can tell. */
function written(at) {
  const [first, last] = shown.span;
  const decimals = Math.min(20, Math.max(0, Math.ceil(-Math.log10((last - first) / BOX))));
  return at > 0 && at < 1 ? String(Number((first + at * (last - first)).toFixed(decimals))) : "";
}

list.addEventListener("pointerdown", (event) => {
  const strip = event.target.closest(".strip");
  if (!strip || !shown.part || event.button) return;
  drag = { x: event.clientX, box: strip.getBoundingClientRect() };
  list.setPointerCapture(event.pointerId);
});
list.addEventListener("pointermove", (event) => drag && Math.abs(event.clientX - drag.x) >= LEAST_DRAG && shade(...dragged(event)));
for (const type of ["pointerup", "pointercancel"]) {
  list.addEventListener(type, (event) => {
    if (!drag) return;
    const ends = type === "pointerup" && Math.abs(event.clientX - drag.x) >= LEAST_DRAG && dragged(event);
    drag = null;
    if (!shown) return;
    if (ends && ends[0] < ends[1]) listeners.choose(...ends.map(written));
    else showPart();
  });
}
find("#whole-log").addEventListener("click", () => listeners.choose("", ""));
new ResizeObserver(() => shown && showAxis()).observe(list);
