// The cuts through the beam, and the strip chart.

import { byId, degrees, fill, make } from "./dom.js";
import * as paint from "./paint.js";

const DASHED = [5, 3], DOTTED = [1.5, 3];
const SHORTEST_STRIP = 30;

// Draws the axes in a box, and gives the function that places a point there.
function axes(pen, [left, top, width, height], [xLow, xHigh], [yLow, yHigh], xTicks, yText) {
  const place = (x, y) => [left + ((x - xLow) / (xHigh - xLow)) * width, top + ((yHigh - y) / (yHigh - yLow)) * height];
  for (const y of paint.ticks(yLow, yHigh, Math.max(3, height / 24))) {
    paint.line(pen, [place(xLow, y), place(xHigh, y)], paint.LINE);
    paint.label(pen, yText(y), [left - 4, place(xLow, y)[1]], { align: "right" });
  }
  for (const x of xTicks) {
    paint.line(pen, [place(x, yLow), place(x, yHigh)], paint.LINE);
    paint.label(pen, `${x}°`, [place(x, yLow)[0], top + height + 9]);
  }
  return place;
}

function legend(pen, right, entries) {
  for (const [text, colour, dashes] of entries.filter(Boolean).reverse()) {
    paint.label(pen, text, [right, 7], { align: "right" });
    right -= pen.measureText(text).width + 4;
    if (dashes) paint.line(pen, [[right - 16, 7], [right, 7]], colour, 1.6, dashes);
    right -= dashes ? 24 : 4;
  }
}

export function drawCuts({ beam }) {
  const { pen, width, height } = paint.begin(byId("cuts"));
  const bases = [...new Set([beam.basis, "codes"])].slice(0, (beam.arrays.cut0?.shape[0] ?? 1) - 1);
  fill(byId("cuts-legend"), bases, (basis) => make("span", { className: basis }, basis === "codes" ? "predicted" : basis));
  if (!beam.cuts?.length) return paint.nothing(pen, width, height, beam.basis ? "No element radiates." : undefined);
  const each = width / beam.cuts.length;
  beam.cuts.forEach((cut, place) => {
    const rows = beam.arrays[`cut${place}`], count = rows.shape[1], box = [place * each + 30, 18, each - 44, height - 35];
    const [low, high] = byId("close-up").checked ? cut.close : cut.whole;
    if (!(high > low)) return;
    const at = axes(pen, box, [low, high], [beam.floor_db, 3], paint.ticks(low, high, box[2] / 45), String);
    pen.save();
    pen.beginPath();
    pen.rect(...box);
    pen.clip();
    for (let row = rows.shape[0] - 1; row > 0; row--) {
      const points = Array.from(rows.subarray(row * count, (row + 1) * count), (level, k) => (level > -1e3 ? at(rows[k], level) : null));
      const predicted = bases[row - 1] === "codes";
      paint.line(pen, points, predicted ? paint.AMBER : paint.BLUE, 1.3, predicted ? DASHED : []);
    }
    pen.restore();
    const [varied, fixed] = cut.plane === "az" ? ["azimuth", "el"] : ["elevation", "az"];
    paint.label(pen, `dB in ${varied}, at ${fixed} ${degrees(cut.fixed_deg)}`, [place * each + 4, 7], { align: "left", colour: paint.INK });
  });
}

export function drawStrip({ state }) {
  const { pen, width, height } = paint.begin(byId("strip"));
  if (!state.strip.length) return paint.nothing(pen, width, height, "No dwell has been judged.");
  const column = (place) => state.strip.map((point) => point[place]);
  const [statuses, errors, eq37s, limits] = [0, 1, 2, 3].map(column);
  const predictions = column(4).map((value, k) => (statuses[k] === "unverified" && errors[k] === null ? value : null));
  // Near endfire a limit is very wide, and would flatten all else.
  const known = limits.filter((each) => each !== null).sort((one, other) => one - other);
  const limit = Math.min(known.at(-1) ?? 0, 2.5 * (known[known.length >> 1] ?? 0));
  const top = 1.15 * Math.max(limit, ...errors, ...predictions, 1e-3), box = [36, 28, width - 44, height - 34];
  const at = axes(pen, box, [0, Math.max(statuses.length - 1, SHORTEST_STRIP)], [0, top], [], (y) => `${y}°`);
  const series = [
    ["error", paint.BLUE, [], errors],
    ["eq. 37", paint.ORANGE, DOTTED, eq37s],
    ["predicted", paint.AMBER, DASHED, predictions],
    ["limit", paint.INK, [9, 4], limits],
  ].filter((each) => each[3].some((value) => value !== null));
  for (const [, colour, dashes, values] of series) {
    const points = values.map((value, k) => (value === null ? null : at(k, Math.min(value, top))));
    paint.line(pen, points, colour, dashes === DOTTED ? 2.2 : 1.4, dashes);
    pen.fillStyle = colour;
    points.forEach((point, k) => point && !points[k - 1] && !points[k + 1] && pen.fillRect(point[0] - 2, point[1] - 1.5, 4, 3));
  }
  const signs = { fail: "×", unreachable: "∅" };
  statuses.forEach((status, k) => status in signs && paint.label(pen, signs[status], [at(k, top)[0], 21], { colour: "#a83c00" }));
  legend(pen, width, [...series, statuses.includes("fail") && ["× fail"]]);
}
