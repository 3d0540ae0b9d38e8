// What the pictures share: a sharp canvas, colours, marks and scales.

export const INK = "#17212b", QUIET = "#4d5b69", LINE = "#d5dbe1";
export const BLUE = "#0072b2", ORANGE = "#d55e00", AMBER = "#b07d00";
export const SCALE_HEIGHT = 28;

// 256 opaque pixels, evenly between the stops.
function ramp(...stops) {
  const colours = stops.map((hex) => [16, 8, 0].map((shift) => (hex >> shift) & 255));
  const bytes = new Uint8ClampedArray(1024);
  for (let step = 0; step < 256; step++) {
    const place = (step / 255) * (stops.length - 1), low = Math.min(Math.floor(place), stops.length - 2);
    const mixed = colours[low].map((value, k) => value + (colours[low + 1][k] - value) * (place - low));
    bytes.set([...mixed, 255], 4 * step);
  }
  return new Uint32Array(bytes.buffer);
}

const READ = ramp(0x1d1040, 0x3b4f8b, 0x218f8d, 0x5ec962, 0xfde725);
const PREDICTED = ramp(0x22201c, 0x7a746a, 0xfff8e8);
export const PHASES = ramp(0xe2d9e2, 0x6276ba, 0x2f1436, 0xb25652, 0xe2d9e2);
export const ERRORS = ramp(0x2148a8, 0xf4f4f4, 0xb8321a);

// A prediction has no hue, so that it cannot be taken for a reading.
export const levelColours = (beam) => (beam.basis === "codes" ? PREDICTED : READ);

export function pixel(red, green, blue, alpha = 255) {
  return new Uint32Array(Uint8ClampedArray.of(red, green, blue, alpha).buffer)[0];
}

// A cleared context that counts in CSS pixels.
export function begin(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas, ratio = devicePixelRatio;
  const size = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  return { pen, width, height };
}

// The largest square above a scale. Its own coordinates run from −1 to 1, with y upward.
export function squareIn(width, height, margin) {
  const radius = Math.max(10, Math.min(width, height - SCALE_HEIGHT) / 2 - margin);
  const [x, y] = [width / 2, (height - SCALE_HEIGHT) / 2];
  return {
    radius,
    box: [x - radius, y - radius, 2 * radius, 2 * radius],
    place: ([across, up]) => [x + across * radius, y - up * radius],
    at: (event) => [(event.offsetX - x) / radius, (y - event.offsetY) / radius],
  };
}

// An image that is kept, for `write` to fill with pixels.
export function sheet() {
  const canvas = document.createElement("canvas");
  let image;
  return (width, height, write) => {
    if (image?.width !== width || image.height !== height) {
      image = new ImageData(width, height);
      Object.assign(canvas, { width, height });
    }
    write(new Uint32Array(image.data.buffer));
    canvas.getContext("2d").putImageData(image, 0, 0);
    return canvas;
  };
}

// A point that is null is a gap.
export function line(pen, points, colour, width = 1, dashes = []) {
  pen.beginPath();
  points.forEach((point, k) => point && pen[points[k - 1] ? "lineTo" : "moveTo"](...point));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).setLineDash(dashes);
  pen.stroke();
  pen.setLineDash([]);
}

export const circle = (radius, steps = 96) =>
  Array.from({ length: steps + 1 }, (_, k) => [Math.sin, Math.cos].map((of) => radius * of((2 * Math.PI * k) / steps)));

export function label(pen, text, [x, y], { align = "center", colour = QUIET, halo } = {}) {
  pen.textAlign = align;
  if (halo) Object.assign(pen, { strokeStyle: halo, lineWidth: 3 }).strokeText(text, x, y);
  Object.assign(pen, { fillStyle: colour }).fillText(text, x, y);
}

// Each kind has a shape of its own.
const SHAPES = {
  target: circle(1.5, 24),
  beam: [[-0.5, 0], [0.5, 0], null, [0, -0.5], [0, 0.5]],
  null: [[-0.8, -0.8], [0.8, -0.8], [0.8, 0.8], [-0.8, 0.8], [-0.8, -0.8]],
  lobe: [[0, -1.2], [1.2, 0], [0, 1.2], [-1.2, 0], [0, -1.2]],
  cross: [[-0.8, -0.8], [0.8, 0.8], null, [-0.8, 0.8], [0.8, -0.8]],
};
const MARK_COLOURS = { target: "#fff", beam: "#ff5a36", null: "#ffc247", lobe: "#ff5a36", cross: "#ff5a36" };

export function mark(pen, kind, [x, y], size = 8) {
  const points = SHAPES[kind].map((point) => point && [x + point[0] * size, y + point[1] * size]);
  line(pen, points, "#000", 2.8);
  line(pen, points, MARK_COLOURS[kind], 1.4);
}

export function scale(pen, width, height, colours, texts) {
  const [left, top, length] = [width * 0.15, height - SCALE_HEIGHT + 5, width * 0.7];
  const bytes = new Uint8Array(colours.buffer), shade = pen.createLinearGradient(left, 0, left + length, 0);
  for (let step = 0; step < 256; step += 15) shade.addColorStop(step / 255, `rgb(${bytes.slice(4 * step, 4 * step + 3)})`);
  Object.assign(pen, { fillStyle: shade }).fillRect(left, top, length, 8);
  texts.forEach((text, k) => label(pen, text, [left + (length * k) / (texts.length - 1), top + 16]));
}

export const levelScale = (pen, width, height, beam) =>
  scale(pen, width, height, levelColours(beam), [`−${-beam.floor_db}`, `−${-beam.floor_db / 2}`, "0 dB"]);

// Of a byte in a map, in words.
export const levelText = (beam, byte) =>
  byte > 1 ? `${((beam.floor_db * (255 - byte)) / 254).toFixed(1)} dB` : `under ${beam.floor_db} dB`;

export function nothing(pen, width, height, text = "Nothing is known of the beam.") {
  label(pen, text, [width / 2, height / 2], { halo: "#fff", colour: INK });
}

// Round values between two others: about `count` of them.
export function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const steps = rough > 10 && rough < 90 ? [15, 20, 30, 45, 90] : [1, 2, 5, 10].map((each) => each * power);
  const step = steps.find((each) => each >= rough) ?? rough, found = [];
  for (let k = Math.ceil(low / step - 1e-6); k * step <= high + 1e-6 * step; k++) found.push(+(k * step).toPrecision(6));
  return found;
}
