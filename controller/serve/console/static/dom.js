// Small helpers for the document. All text goes in as text, and never as markup.

export const byId = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Only on a change, so that a screen reader is not told the same again.
export function setText(id, text) {
  const node = byId(id);
  if (node.textContent !== (text ?? "")) node.textContent = text ?? "";
}

const filledWith = new WeakMap();

// Gives whether it built the children anew. Otherwise focus and selection stay as they are.
export function fill(node, items, build) {
  const key = JSON.stringify(items);
  if (filledWith.get(node) === key) return false;
  filledWith.set(node, key);
  node.replaceChildren(...items.flatMap(build));
  return true;
}

export const fillPairs = (node, pairs) =>
  fill(node, pairs, ([name, text]) => [make("dt", {}, name), make("dd", {}, text)]);

export const counted = (number) => number.toLocaleString("en-US");
export const degrees = (angle, digits = 1) => `${(+angle.toFixed(digits) + 0).toFixed(digits)}°`;
export const many = (number, noun) => `${counted(number)} ${noun}${number === 1 ? "" : "s"}`;
