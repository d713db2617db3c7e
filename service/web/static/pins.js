// Pinned designs. Only the controller is kept, so each is judged anew on whatever plant is shown.

import { familyName, limitText, quantity, shortened } from "./format.js";

const SLOTS = [0, 1, 2, 3]; // one for each colour
const LONGEST_NAME = 24; // characters of a log's name
let pins = [];

export const pinned = () => pins;

export function canPin({ controller, units }) {
  const isSame = (pin) => pin.controller.expression === controller.expression && pin.controller.time_unit === (units?.time ?? undefined);
  return pins.length < SLOTS.length && !pins.some(isSame);
}

/** Its name says what the design was made for. Its gains mean nothing without their unit of time. */
export function pin({ controller: { forms, action, ...controller }, integration, units, objective, tank, model }, ms) {
  const slot = SLOTS.find((free) => !pins.some((each) => each.slot === free));
  const facts = [
    familyName(controller.family),
    objective?.swing ? `swing ${quantity(objective.swing, units?.output)}` : `Ms ${limitText(ms)}`,
    tank && (tank.levels ? `from ${quantity(tank.levels[0])} to ${quantity(tank.levels[1], "m")}` : `at ${quantity(tank.level, "m")}`),
    model?.log.name && shortened(model.log.name, LONGEST_NAME),
  ];
  const name = `${"ABCD"[slot]}: ${facts.filter(Boolean).join(", ")}`;
  pins = [...pins, { slot, name, controller: { ...controller, integration, time_unit: units?.time ?? undefined } }];
}

export function unpin(slot) {
  pins = pins.filter((each) => each.slot !== slot);
}

/** Take the pins from an address, which anyone may have edited. */
export function restorePins(stored) {
  const list = Array.isArray(stored) ? stored : [];
  const isPin = (each) => typeof each.name === "string" && typeof each.controller?.expression === "string";
  pins = SLOTS.map((slot) => list.find((each) => each?.slot === slot && isPin(each))).filter(Boolean);
}
