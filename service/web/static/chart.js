// A small SVG chart.

import { fill, html, svg } from "./dom.js";
import { number, tick } from "./format.js";
import { scale } from "./scales.js";
import { simplified } from "./simplify.js";

const PAD = { top: 8, right: 10, bottom: 34 };
const LETTER = 6.2; // px: the usual width of a digit or a letter
const LINE_HEIGHT = 12;
const TICK_SPACING = { x: 70, y: 40 };
const NARROWEST = 120; // px; a hidden chart has no width at all
const FAR = 1e5; // px: beyond this, browsers draw paths wrongly or slowly

export class Chart {
  #figure = null;
  #axes = null;
  #size = null; // kept, since each measurement makes the browser lay the page out

  constructor(element) {
    this.element = element;
    new ResizeObserver(() => {
      this.#size = null;
      this.draw(this.#figure);
    }).observe(element);
    element.addEventListener("pointermove", (event) => this.#readOut(event));
    element.addEventListener("pointerleave", () => this.#readOut(null));
  }

  /**
   * A figure has a `description`, the axes `x` and `y` ({range, log, label}), and any of:
   * `lines` ({x, y, style, name}; named ones are read out under the pointer), `levels` ({y, label}),
   * `zones` ({x, radius, style, label}), `dots` ({x, y, style, label, size}), and a `note`.
   * With `square`, the range of x grows about its middle until both axes have one scale.
   */
  draw(figure) {
    this.#figure = figure;
    this.#axes = null;
    if (!this.#size?.width) this.#size = { width: this.element.clientWidth, height: this.element.clientHeight };
    const { width, height } = this.#size;
    if (!figure || width < NARROWEST) return void fill(this.element);
    const tall = height - PAD.top - PAD.bottom;
    const y = scale(figure.y, tall, 0, tall / TICK_SPACING.y);
    const left = 11 + LETTER * Math.max(4, ...y.ticks.map((value) => tick(value).length));
    const wide = width - left - PAD.right;
    const x = scale(figure.square ? squared(figure, wide / tall) : figure.x, 0, wide, wide / TICK_SPACING.x);
    const axes = (this.#axes = { x, y, left, wide, tall });
    const area = svg("svg", { width: wide, height: tall }, marks(figure, axes));
    const body = svg("g", { transform: `translate(${left} ${PAD.top})` }, frame(figure, axes), area, labels(figure, axes));
    fill(this.element, svg("svg", { width, height, role: "img", "aria-label": figure.description }, body));
  }

  #readOut(event) {
    for (const element of this.element.querySelectorAll(".readout, .cursor")) element.remove();
    const lines = this.#figure?.lines.filter((line) => line.name);
    if (!event || !this.#axes || !lines.length) return;
    const { x, left, wide } = this.#axes;
    const pixel = event.clientX - this.element.getBoundingClientRect().left - left;
    if (pixel < 0 || pixel > wide) return;
    const at = x.value(pixel);
    const row = (line) => [html("i", { class: `key ${line.style}` }), line.name, html("b", {}, number(valueAt(line, at), 3, "–"))];
    const box = html("div", { class: "readout" }, `at ${number(at, 3)}`, lines.map((line) => html("div", {}, row(line))));
    const cursor = html("div", { class: "cursor" });
    cursor.style.left = `${left + pixel}px`;
    this.element.append(cursor, box);
    box.style.left = `${Math.max(0, pixel < wide / 2 ? left + wide - box.offsetWidth : left)}px`;
  }
}

function valueAt({ x, y }, at) {
  const next = x.findIndex((value) => value > at);
  return next < 1 ? NaN : y[next - 1] + ((y[next] - y[next - 1]) * (at - x[next - 1])) / (x[next] - x[next - 1]);
}

function squared({ x, y }, ratio) {
  const [middle, half] = [(x.range[0] + x.range[1]) / 2, (ratio * (y.range[1] - y.range[0])) / 2];
  return { range: [middle - half, middle + half] };
}

const text = (content, x, y, anchor, style = "") => svg("text", { x, y, "text-anchor": anchor, class: style }, content);
const crisp = (pixel) => Math.round(pixel) + 0.5;

function frame(figure, { x, y, wide, tall }) {
  const grid = [
    ...x.ticks.map((value) => `M${crisp(x.pixel(value))} 0V${tall}`),
    ...y.ticks.map((value) => `M0 ${crisp(y.pixel(value))}H${wide}`),
  ];
  const fits = (value) => x.pixel(value) + (LETTER * tick(value).length) / 2 <= wide + PAD.right;
  return [
    svg("path", { class: "grid", d: grid.join("") }),
    svg("rect", { class: "frame", x: 0.5, y: 0.5, width: wide, height: tall }),
    x.ticks.filter(fits).map((value) => text(tick(value), x.pixel(value), tall + 14, "middle")),
    y.ticks.map((value) => text(tick(value), -6, y.pixel(value) + 4, "end")),
    text(figure.x.label, wide / 2, tall + 29, "middle"),
  ];
}

function marks({ zones = [], levels = [], lines }, { x, y, wide }) {
  const circle = (zone) => ({ cx: x.pixel(zone.x), cy: y.pixel(0), r: x.pixel(zone.radius) - x.pixel(0) });
  return [
    zones.map((zone) => svg("circle", { class: `zone ${zone.style ?? ""}`, ...circle(zone) })),
    levels.map((level) => svg("path", { class: "guide", d: `M0 ${crisp(y.pixel(level.y))}H${wide}` })),
    lines.toReversed().map((line) => svg("path", { class: `line ${line.style}`, d: outline(line, x, y) })),
  ];
}

/** The path of a line. Points within a straight stretch are left out, since drawing them takes most of a redraw. */
function outline(line, x, y) {
  const runs = [[]];
  for (let index = 0; index < line.x.length; index++) {
    const point = { x: x.pixel(line.x[index]), y: y.pixel(line.y[index] ?? NaN) };
    if (Math.abs(point.x) < FAR && Math.abs(point.y) < FAR) runs.at(-1).push(point);
    else if (runs.at(-1).length) runs.push([]);
  }
  const written = (point) => `${Math.round(10 * point.x) / 10} ${Math.round(10 * point.y) / 10}`;
  return runs.filter((run) => run.length).map((run) => `M${simplified(run).map(written).join("L")}`).join("");
}

function labels({ zones = [], levels = [], dots = [], note }, { x, y, wide, tall }) {
  const placed = dots
    .map((dot) => ({ ...dot, across: x.pixel(dot.x), down: y.pixel(dot.y) }))
    .filter(({ across, down }) => across >= -1 && across <= wide + 1 && down >= 0 && down <= tall);
  const taken = placed.map(({ across, down }) => ({ x: across - 4, y: down + 4, width: 8 }));
  const top = (zone) => [x.pixel(zone.x), y.pixel(zone.radius * (zone.style ? -1 : 1)) + (zone.style ? 12 : -4)];
  return [
    levels.map(({ y: at, label }) => label && text(label, 5, y.pixel(at) - 4, "start", "note")),
    zones.filter((zone) => top(zone)[0] > 20 && top(zone)[1] < tall).map((zone) => text(zone.label, ...top(zone), "middle", "note")),
    placed.map((dot) => dot.label && freeLabel(dot, taken, wide, tall)),
    placed.toReversed().map(({ across, down, style, size = 4, label, title = label }) =>
      svg("circle", { class: `dot ${style}`, cx: across, cy: down, r: size }, title && svg("title", {}, title))),
    note && text(note, wide - 6, 14, "end", "note"),
  ];
}

/** A dot's label in the first place around it that is free; none if there is no such place. */
function freeLabel({ across, down, label, style }, taken, wide, tall) {
  const width = LETTER * label.length * 0.95;
  const places = [[7, -4], [7, 4], [-7 - width, 4], [7, 14], [-7 - width, -6], [-7 - width, 14], [-width / 2, -9]];
  const apart = (a, b) => a.x > b.x + b.width || b.x > a.x + a.width || Math.abs(a.y - b.y) >= LINE_HEIGHT;
  const box = places
    .map(([dx, dy]) => ({ x: across + dx, y: down + dy, width }))
    .find((a) => a.x > 0 && a.x + width < wide && a.y > LINE_HEIGHT && a.y < tall && taken.every((b) => apart(a, b)));
  if (!box) return null;
  taken.push(box);
  return text(label, box.x, box.y, "start", `note ${style}`);
}
