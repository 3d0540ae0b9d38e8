// The pattern on the sky, under what can be reached.

import { byId, degrees, setText } from "./dom.js";
import * as paint from "./paint.js";

const OFF_THE_MAP = 255, KEEP_OUT = 4;
const RADIANS = Math.PI / 180;
const LEGEND = "○ target, + beam, □ null, ◇ grating lobe. Hatched: keep-out. Greyed: out of reach.";
const canvas = byId("sky"), levels = paint.sheet(), veil = paint.sheet();
let known, square, veiled, pointed;

// The projections of sky.py. Gives null for a direction that is off the map.
function toMap({ kind, span_deg, middle_deg }, [az, el]) {
  if (el > 90) [az, el] = [az + 180, 180 - el];
  const radius = (90 - (kind === "above" ? el : -el)) / span_deg;
  if (kind !== "ahead") return radius > 1.001 ? null : [radius * Math.sin(az * RADIANS), radius * Math.cos(az * RADIANS)];
  const aside = (((az - middle_deg + 180) % 360) + 360) % 360 - 180;
  return Math.abs(aside) > span_deg + 0.01 ? null : [aside / span_deg, el / span_deg];
}

function toAngles({ kind, span_deg, middle_deg }, [x, y]) {
  if ((kind === "ahead" ? Math.max(Math.abs(x), Math.abs(y)) : Math.hypot(x, y)) > 1) return null;
  const az = kind === "ahead" ? middle_deg + x * span_deg : Math.atan2(x, y) / RADIANS;
  const el = kind === "ahead" ? y * span_deg : (90 - Math.hypot(x, y) * span_deg) * (kind === "above" ? 1 : -1);
  return [+((az + 360) % 360).toFixed(1) % 360, +el.toFixed(1)];
}

export const anglesAt = (event) => (square ? toAngles(known.scene.sky, square.at(event)) : null);

// In the canvas's CSS pixels.
export function placeOf(angles) {
  const point = square && toMap(known.scene.sky, angles);
  return point ? square.place(point) : null;
}

function valueAt(map, [x, y]) {
  const size = map.shape[0], index = (share) => Math.min(size - 1, Math.floor((share * size) / 2));
  return map[index(1 - y) * size + index(x + 1)];
}

function veilOf(reach) {
  const size = reach.shape[0], period = Math.max(2, Math.round(size / 45));
  const [pale, behind] = [paint.pixel(255, 255, 255, 140), paint.pixel(226, 231, 236)];
  const stripes = [paint.pixel(255, 255, 255, 235), paint.pixel(193, 18, 31, 235)];
  return veil(size, size, (pixels) => {
    for (let k = 0; k < pixels.length; k++) {
      const stripe = stripes[+((Math.floor(k / size) + (k % size)) % period < period / 2)];
      const why = reach[k];
      pixels[k] = !why || why === OFF_THE_MAP ? 0 : why === KEEP_OUT ? stripe : why === 1 ? behind : pale;
    }
  });
}

function drawGrid(pen, sky) {
  const faint = "rgb(150 160 172 / .55)", halo = { colour: "#fff", halo: "#000a" };
  const draw = (points, horizon) => paint.line(pen, points.map(square.place), horizon ? "#8a96a3" : faint, horizon ? 1.6 : 0.7);
  if (sky.kind === "ahead") {
    for (let step = -3; step <= 3; step++) {
      const share = step / 3, [x, y] = square.place([share, share]), [left, top, size] = square.box;
      draw([[share, -1], [share, 1]]);
      draw([[-1, share], [1, share]], !step);
      paint.label(pen, `${(sky.middle_deg + 30 * step + 360) % 360}°`, [x, top + size + 8]);
      if (step > -3) paint.label(pen, `${30 * step}°`, [left - 3, y], { align: "right" });
    }
    return;
  }
  for (let away = 30; away <= sky.span_deg; away += 30) {
    draw(paint.circle(away / sky.span_deg), away === 90);
    const text = `${(90 - away) * (sky.kind === "above" ? 1 : -1)}°`;
    if (away < sky.span_deg) paint.label(pen, text, square.place([0, -away / sky.span_deg]), halo);
  }
  paint.circle(1, 12).slice(0, 12).forEach((rim, k) => {
    draw([[0, 0], rim]);
    const outside = rim.map((each) => each * (1 + (k % 3 ? 14 : 8) / square.radius));
    paint.label(pen, k % 3 ? `${30 * k}°` : "NESW"[k / 3], square.place(outside));
  });
}

export function drawSky(now) {
  known = now;
  const { scene, beam, state } = now, { pen, width, height } = paint.begin(canvas);
  square = paint.squareIn(width, height, scene.sky.kind === "ahead" ? 20 : 14);
  pen.beginPath();
  if (scene.sky.kind === "ahead") pen.rect(...square.box);
  else pen.arc(...square.place([0, 0]), square.radius - 0.5, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: "#b9dcf2" }).fill();
  if (beam.basis) {
    const colours = paint.levelColours(beam), bytes = beam.arrays.sky;
    const write = (pixels) => { for (let k = 0; k < pixels.length; k++) pixels[k] = bytes[k] && colours[bytes[k]]; };
    pen.drawImage(levels(...bytes.shape, write), ...square.box);
    paint.levelScale(pen, width, height, beam);
  }
  if (veiled?.scene !== scene) veiled = { scene, image: veilOf(scene.arrays.reach) };
  pen.drawImage(veiled.image, ...square.box);
  drawGrid(pen, scene.sky);
  const nulls = state.controls?.nulls.map((angles) => ({ kind: "null", angles }));
  const marks = (beam.marks ?? []).filter(({ kind }) => kind !== "null" || !nulls);
  if (state.refused) marks.push({ kind: "cross", angles: state.refused });
  for (const { kind, angles } of [...marks, ...(nulls ?? [])]) {
    const place = placeOf(angles);
    if (place) paint.mark(pen, kind, place);
  }
  readOut();
}

function readOut() {
  const { scene, beam } = known, point = pointed && square.at(pointed), angles = point && toAngles(scene.sky, point);
  if (!angles) return setText("sky-readout", LEGEND);
  const byte = beam.basis && valueAt(beam.arrays.sky, point), why = scene.obstacles[valueAt(scene.arrays.reach, point)];
  const level = byte ? `: ${paint.levelText(beam, byte)}` : "";
  setText("sky-readout", `az ${degrees(angles[0])}, el ${degrees(angles[1])}${level}${why ? `. Unreachable: ${why}.` : ""}`);
}

for (const type of ["pointermove", "pointerleave"]) {
  canvas.addEventListener(type, ({ offsetX, offsetY }) => {
    pointed = type === "pointermove" && { offsetX, offsetY };
    if (known) readOut();
  });
}
