// Pinned designs. Only the controller is kept, so each is judged anew on whatever plant is shown.

import { familyName, limitText } from "./format.js";

const SLOTS = [0, 1, 2, 3]; // one for each colour
let pins = [];

export const pinned = () => pins;

export function canPin({ expression }) {
  return pins.length < SLOTS.length && !pins.some((pin) => pin.controller.expression === expression);
}

export function pin({ forms, action, ...controller }, ms) {
  const slot = SLOTS.find((free) => !pins.some((each) => each.slot === free));
  pins = [...pins, { slot, name: `${"ABCD"[slot]}: ${familyName(controller.family)}, Ms ${limitText(ms)}`, controller }];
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
