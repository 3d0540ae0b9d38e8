// Asking the console for things, and keeping fields in step with what it says.

import { byId, fill, make, setText } from "./dom.js";

const NO_ANSWER = "the server does not answer.";
let parks, waiting = [], busy = false;

export const sawParks = (count) => (parks = count);
export const parksSeen = () => parks;

// Gives null if it was done, or else why not.
export async function send(address, body) {
  try {
    const reply = await fetch(address, { method: "POST", body });
    return reply.ok ? null : await reply.text();
  } catch {
    return NO_ANSWER;
  }
}

export function say(slot, why) {
  setText(`${slot}-said`, why && `Error: ${why}`);
  return !why;
}

// It waits for no other request. Gives whether it was done; if not, says why in the slot.
export async function askAtOnce(action, keys, slot) {
  const why = await send(`do/${action}`, JSON.stringify({ parks, ...keys }));
  if (!why) forgetErrors();
  return say(slot, why);
}

// All but those of text that is still in its field.
export function forgetErrors() {
  for (const slot of document.querySelectorAll(".said")) {
    if (!document.querySelector(`[aria-invalid][aria-describedby=${slot.id}]`)) slot.textContent = "";
  }
}

// Requests go one at a time, in order. Of a drag's, one that has not left gives way to the next.
export function ask(action, keys, slot, { replaces = false } = {}) {
  return new Promise((resolve) => {
    if (replaces && waiting.at(-1)?.action === action) waiting.pop().resolve(true);
    waiting.push({ action, keys: { parks, ...keys }, slot, resolve });
    drain();
  });
}

async function drain() {
  if (busy) return;
  busy = true;
  for (let next; (next = waiting.shift()); ) next.resolve(await askAtOnce(next.action, next.keys, next.slot));
  busy = false;
}

export function forgetWaiting() {
  for (const { resolve } of waiting.splice(0)) resolve(false);
}

// A field follows the console, except from when the user changes it until that has been answered.
const edited = new WeakSet();
document.addEventListener("input", ({ target }) => edited.add(target));

export function follow(field, value) {
  const property = field.type === "checkbox" ? "checked" : "value", own = property === "value" ? String(value) : value;
  if (!edited.has(field) && field[property] !== own) field[property] = own;
}

export function release(...fields) {
  for (const field of fields) {
    edited.delete(field);
    field.removeAttribute("aria-invalid");
  }
}

// Text that was refused stays, to be mended. A choice that was refused goes back.
export async function submit(fields, done, refresh) {
  const taken = await done;
  for (const field of fields) {
    if (taken || field.type !== "text") release(field);
    else if (edited.has(field)) field.setAttribute("aria-invalid", "true");
  }
  if (!taken) refresh();
}

// `choices` are names, or pairs of a value and its name.
export function offer(id, choices) {
  fill(byId(id), choices, (choice) => make("option", { value: [choice].flat()[0] }, [choice].flat().at(-1)));
}

// Unlike a disabled button, it keeps the keyboard's focus.
export function allow(id, allowed) {
  byId(id).setAttribute("aria-disabled", String(!allowed));
}

export function onPress(id, act) {
  byId(id).addEventListener("click", () => byId(id).getAttribute("aria-disabled") !== "true" && act());
}
