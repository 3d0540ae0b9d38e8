// The pattern on the T plane, under the ground's grid.

import { byId, setText } from "./dom.js";
import * as paint from "./paint.js";

const LEGEND = "The array's own view, under the ground's grid. Bold: horizon. Dashed: scan limit.";
const COARSE = "The lobes are finer than this map's points. See the cuts, close up.";
const canvas = byId("plane"), levels = paint.sheet();
let known, square, pointed;

function limitOf({ scan_sine: sine, line }) {
  if (line === null) return paint.circle(sine);
  const half = Math.sqrt(1 - sine * sine);
  const chords = [[sine, -half], [sine, half], null, [-sine, -half], [-sine, half]];
  return line ? chords.map((point) => point && [point[1], point[0]]) : chords;
}

export function drawPlane(now) {
  known = now;
  const { scene, beam } = now, { pen, width, height } = paint.begin(canvas);
  square = paint.squareIn(width, height, 14);
  readOut();
  if (!beam.basis) return paint.nothing(pen, width, height);
  const colours = paint.levelColours(beam), bytes = beam.arrays.t_plane, size = bytes.shape[0];
  const write = (pixels) => {
    for (let x = 0; x < size; x++) for (let y = 0; y < size; y++) pixels[(size - 1 - y) * size + x] = colours[bytes[x * size + y]];
  };
  const placed = (points) => points.map((point) => point && square.place(point));
  pen.save();
  pen.beginPath();
  pen.arc(...square.place([0, 0]), square.radius, 0, 2 * Math.PI);
  pen.clip();
  pen.drawImage(levels(size, size, write), ...square.box);
  pen.restore();
  beam.ground.forEach((points, k) => paint.line(pen, placed(points), k ? "#fff6" : "#fffd", k ? 0.7 : 1.6));
  if (scene.scan_sine < 1) paint.line(pen, placed(limitOf(scene)), "#ffc247", 1.2, [5, 4]);
  for (const { kind, t } of beam.marks) paint.mark(pen, kind, square.place(t));
  const outside = 1 + 7 / square.radius;
  paint.label(pen, "Tx", square.place([outside + 0.01, 0]));
  paint.label(pen, "Ty", square.place([0, outside]));
  paint.levelScale(pen, width, height, beam);
}

function readOut() {
  const { beam } = known, t = pointed && square.at(pointed);
  if (!beam.basis || !t || Math.hypot(...t) > 1) return setText("plane-readout", beam.coarse ? COARSE : LEGEND);
  const size = beam.arrays.t_plane.shape[0], [x, y] = t.map((each) => Math.round(((each + 1) * (size - 1)) / 2));
  const level = paint.levelText(beam, beam.arrays.t_plane[x * size + y]);
  setText("plane-readout", `Tx ${t[0].toFixed(3)}, Ty ${t[1].toFixed(3)}: ${level}`);
}

for (const type of ["pointermove", "pointerleave"]) {
  canvas.addEventListener(type, ({ offsetX, offsetY }) => {
    pointed = type === "pointermove" && { offsetX, offsetY };
    if (known) readOut();
  });
}
