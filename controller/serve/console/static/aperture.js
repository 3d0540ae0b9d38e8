// The elements at their true places. A map from pixel to element serves to paint and to point.

import { byId, degrees, setText } from "./dom.js";
import * as paint from "./paint.js";

const FLOOR_DB = -30, NONE = -1;
const ERROR_RANGES = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 45, 90, 180];
const BACKING = paint.pixel(138, 146, 155), DARK = paint.pixel(0, 0, 0);
const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const canvas = byId("aperture"), image = paint.sheet();
let known, layout, chosen = NONE;

// A face that stands up is seen from in front, and any other with x across.
function laidOut(scene, width, height) {
  const { positions } = scene.arrays, count = positions.shape[1];
  let [xs, ys] = [positions.subarray(0, count), positions.subarray(count)];
  const turned = scene.line === null ? scene.upright : scene.line === 1;
  [xs, ys] = turned ? [ys, xs] : [xs, ys.map((y) => -y)];
  const spans = [xs, ys].map((all) => all.reduce(([low, high], each) => [Math.min(low, each), Math.max(high, each)], [Infinity, -Infinity]));
  const room = [width, height - paint.SCALE_HEIGHT].map((size) => Math.max(1, Math.floor(size)));
  const zoom = Math.min(...spans.map(([low, high], axis) => (room[axis] - 4) / (high - low + scene.pitch)), 44 / scene.pitch);
  const [across, down] = [xs, ys].map((all, axis) => all.map((each) => room[axis] / 2 + (each - (spans[axis][0] + spans[axis][1]) / 2) * zoom));
  const ratio = Math.min(devicePixelRatio, 2), [columns, rows] = room.map((size) => Math.round(size * ratio));
  const pitch = scene.pitch * zoom, half = Math.max(0.5, (pitch * ratio) / 2 - (pitch > 5 ? 0.6 : -0.1));
  // A line is drawn as a band, so that its elements can be seen and hit however many they are.
  const tall = scene.line === null ? half : Math.max(half, 22 * ratio), rim = ratio * 1.5;
  const owners = new Int32Array(columns * rows).fill(NONE), backed = new Uint8Array(columns * rows);
  const cover = (pixels, value, x, y, dx, dy) => {
    const [left, right] = [Math.max(0, Math.round(x - dx)), Math.min(columns, Math.round(x + dx))];
    for (let row = Math.max(0, Math.round(y - dy)); row < Math.min(rows, Math.round(y + dy)); row++) pixels.fill(value, row * columns + left, row * columns + right);
  };
  for (let k = 0; k < count; k++) {
    cover(owners, k, across[k] * ratio, down[k] * ratio, half, tall);
    cover(backed, 1, across[k] * ratio, down[k] * ratio, half + rim, tall + rim);
  }
  return { scene, width, height, room, across, down, pitch, tall: tall / ratio, ratio, columns, rows, owners, backed };
}

// Gives the colours, each element's share of them, and the scale's words.
function shading(beam) {
  const { phase, amplitude, error } = beam.arrays, quantity = byId("quantity").value;
  if (quantity === "phase") return [paint.PHASES, (k) => phase[k] / 360, ["0°", "180° of delay", "360°"]];
  if (quantity === "amplitude") return [paint.levelColours(beam), (k) => 1 - amplitude[k] / FLOOR_DB, ["−30", "−15", "0 dB"]];
  if (!error) return [];
  const worst = error.reduce((most, each, k) => (amplitude[k] > -60 ? Math.max(most, Math.abs(each)) : most), 0);
  const range = ERROR_RANGES.find((each) => each >= worst) ?? 180;
  return [paint.ERRORS, (k) => 0.5 + error[k] / range / 2, [`−${range}°`, "phase error", `+${range}°`]];
}

function numberOf(scene, element) {
  const [m, n] = [element].flat(), { sites } = scene.arrays, count = sites.shape[1];
  return n === undefined ? m : sites.subarray(0, count).findIndex((row, k) => row === m && sites[count + k] === n);
}

const faultsOf = ({ scene, state }) =>
  (state.controls?.faults?.listed ?? []).flatMap(({ marks }) => marks.map(([kind, element]) => [kind, numberOf(scene, element)]));

export function drawAperture(now = known) {
  if (!(known = now)) return;
  const { scene, beam } = now, { pen, width, height } = paint.begin(canvas);
  if (layout?.scene !== scene || layout.width !== width || layout.height !== height) layout = laidOut(scene, width, height);
  const { owners, backed, across, down, pitch, tall } = layout;
  if (chosen >= across.length) chosen = NONE;
  const [colours, shareOf, texts] = beam.basis ? shading(beam) : [];
  const own = Uint32Array.from(across, (_, k) => {
    if (!colours) return paint.pixel(226, 231, 236);
    return beam.arrays.amplitude[k] <= -60 ? DARK : colours[Math.max(0, Math.min(255, Math.round(255 * shareOf(k))))];
  });
  const write = (pixels) => { for (let k = 0; k < pixels.length; k++) pixels[k] = owners[k] !== NONE ? own[owners[k]] : backed[k] && BACKING; };
  pen.drawImage(image(layout.columns, layout.rows, write), 0, 0, ...layout.room);
  if (colours) paint.scale(pen, width, height, colours, texts);
  else paint.nothing(pen, width, height, beam.basis ? "There is nothing to hold these phases against." : undefined);
  for (const [kind, k] of faultsOf(now)) paint.mark(pen, kind === "dead" ? "cross" : "null", [across[k], down[k]], Math.max(4, Math.min(9, pitch / 2.4)));
  if (chosen !== NONE) {
    const [dx, dy] = [pitch / 2, tall].map((half) => Math.max(half, 3) + 1.5);
    const corners = [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]].map(([x, y]) => [across[chosen] + x * dx, down[chosen] + y * dy]);
    paint.line(pen, corners, "#000", 4);
    paint.line(pen, corners, "#fff", 2);
  }
  setText("aperture-readout", chosen === NONE ? hint() : described(chosen));
}

function hint() {
  const unread = known.beam.basis && known.beam.basis !== "codes" && !known.beam.levels_read;
  const legend = faultsOf(known).length ? " □ stuck, × dead." : "";
  return `Point at an element for its code.${legend}${unread ? " Amplitudes are predicted: the bank reads none." : ""}`;
}

function described(k) {
  const { sites } = known.scene.arrays, values = known.beam.arrays, count = sites.shape[1];
  const words = [
    values.phase_code ? `code ${values.phase_code[k]}` : "code unknown",
    values.attenuator_code && `atten. ${values.attenuator_code[k]}`,
    values.delay_code && `line ${values.delay_code[k]}`,
    values.phase && degrees(values.phase[k]),
    values.amplitude && (values.amplitude[k] > -60 ? `${(+values.amplitude[k].toFixed(1) + 0).toFixed(1)} dB` : "dark"),
    values.error && `error ${degrees(values.error[k], 2)}`,
    ...faultsOf(known).filter(([, element]) => element === k).map(([kind]) => kind),
  ];
  return `#${k} [${sites[k]}, ${sites[count + k]}]: ${words.filter(Boolean).join(", ")}`;
}

// The nearest, so that a finger need not hit it.
function elementAt({ offsetX, offsetY }) {
  const { across, down, pitch, tall } = layout;
  let [best, least] = [NONE, Infinity];
  for (let k = 0; k < across.length; k++) {
    const [dx, dy] = [Math.abs(across[k] - offsetX), Math.abs(down[k] - offsetY)];
    if (dx < Math.max(pitch * 0.7, 4) && dy < Math.max(tall * 1.4, 4) && dx * dx + dy * dy < least) [best, least] = [k, dx * dx + dy * dy];
  }
  return best;
}

function neighbour([dx, dy]) {
  const { across, down } = layout;
  if (chosen === NONE) return 0;
  let [best, least] = [chosen, Infinity];
  for (let k = 0; k < across.length; k++) {
    const [x, y] = [across[k] - across[chosen], down[k] - down[chosen]];
    const ahead = x * dx + y * dy, cost = ahead + 3 * Math.abs(x * dy + y * dx);
    if (ahead > layout.pitch / 100 && cost < least) [best, least] = [k, cost];
  }
  return best;
}

function choose(element) {
  if (element === chosen) return;
  chosen = element;
  drawAperture();
}

const press = () => chosen !== NONE && canvas.dispatchEvent(new CustomEvent("element", { detail: chosen }));

canvas.addEventListener("pointermove", (event) => layout && choose(elementAt(event)));
canvas.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && choose(NONE));
canvas.addEventListener("click", (event) => layout && (choose(elementAt(event)), press()));
canvas.addEventListener("blur", () => choose(NONE));
canvas.addEventListener("keydown", (event) => {
  if (!layout) return;
  if (event.key in STEPS) choose(neighbour(STEPS[event.key]));
  else if (event.key === "Enter" || event.key === " ") press();
  else return;
  event.preventDefault();
});
byId("quantity").addEventListener("change", () => drawAperture());
