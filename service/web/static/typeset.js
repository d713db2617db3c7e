// The plant shown back, as the service understood it.

import { fill, find, mathml } from "./dom.js";
import { number } from "./format.js";

const SMALLEST = 12; // px; a longer formula scrolls
const built = (node) => (typeof node === "string" ? node : mathml(node[0], {}, node.slice(1).map(built)));

export function showPlant(plant) {
  find("#typeset").hidden = !plant;
  if (!plant) return;
  const side = [["mi", "G"], ["mrow", ["mo", "("], ["mi", "s"], ["mo", ")"]], ["mo", "="]];
  const math = mathml("math", { display: "block" }, [...side, plant.mathml].map(built));
  const box = fill(find("#typeset .formula"), math);
  const size = parseFloat(getComputedStyle(math).fontSize);
  if (box.scrollWidth > box.clientWidth) math.style.fontSize = `${Math.max(SMALLEST, (size * box.clientWidth) / box.scrollWidth - 0.2)}px`;
  find("#typeset .hint").textContent = operatingPoint(plant);
}

function operatingPoint({ operating_point: point, units }) {
  const at = (side) => `${side} ${number(point[side], 3, "–")}\u00a0${units?.[side] ?? ""}`.trim();
  return point ? `About ${at("input")}, ${at("output")}` : "";
}
