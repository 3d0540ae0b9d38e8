// Steering by the sky, the keys and the fields; and the nulls, the taper and the frequency.

import { ask, follow, offer, onPress, parksSeen, release, submit } from "./asking.js";
import { byId, fill, make } from "./dom.js";
import { anglesAt, placeOf } from "./sky.js";

const NUDGES = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const GRIP_PX = 14;
const sky = byId("sky"), [az, el] = [byId("az"), byId("el")];
let state, enabled = false, drag = null, asked = null, askedAt = 0;

// Just after a request, the state may still be of the one before.
const target = () => (askedAt && performance.now() - askedAt < 400 ? asked : judged());

function judged() {
  const { dwell } = state.verdict;
  return state.refused ?? (dwell && [dwell.az_deg, dwell.el_deg]);
}

function steer(angles, parks = parksSeen()) {
  [asked, askedAt] = [angles, performance.now()];
  release(az, el);
  return ask("steer", { az_deg: angles[0], el_deg: angles[1], parks }, "steer", { replaces: true });
}

function setNulls(nulls, options, parks = parksSeen()) {
  return ask("shape", { nulls: nulls.map(([az_deg, el_deg]) => ({ az_deg, el_deg })), parks }, "nulls", options);
}

function nullAt({ offsetX, offsetY }) {
  const apart = state.controls.nulls.map(placeOf).map((place) => (place ? Math.hypot(place[0] - offsetX, place[1] - offsetY) : Infinity));
  return Math.min(...apart) < GRIP_PX ? apart.indexOf(Math.min(...apart)) : -1;
}

// A drag keeps the count of parks that it began with, so that a park ends it.
function dragTo(event) {
  const angles = anglesAt(event);
  if (!angles || String(angles) === drag.last) return;
  drag.last = String(angles);
  if (drag.held < 0) steer(angles, drag.parks);
  else setNulls(state.controls.nulls.with(drag.held, angles), { replaces: true }, drag.parks);
}

sky.addEventListener("pointerdown", (event) => {
  if (!enabled || event.button || !anglesAt(event)) return;
  if (event.shiftKey) return setNulls([...state.controls.nulls, anglesAt(event)]);
  drag = { held: nullAt(event), parks: parksSeen() };
  sky.setPointerCapture(event.pointerId);
  if (drag.held < 0) dragTo(event);
});
sky.addEventListener("pointermove", (event) => drag && dragTo(event));
sky.addEventListener("lostpointercapture", () => (drag = null));
sky.addEventListener("keydown", (event) => {
  if (!enabled || !(event.key in NUDGES) || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  const from = target(), step = event.shiftKey ? 0.1 : 1;
  if (!from) return az.focus();
  const [across, up] = NUDGES[event.key].map((sign, k) => +(from[k] + sign * step).toFixed(6));
  steer([+((across + 360) % 360).toFixed(6), Math.max(-90, Math.min(Math.max(90, from[1]), up))]);
});
Object.assign(sky, { tabIndex: 0, role: "application", ariaLabel: "The sky. The arrow keys steer by 1°, or by 0.1° with Shift." });
sky.classList.add("steers");
sky.focus({ preventScroll: true });

export const endDrag = () => ([drag, askedAt] = [null, 0]);
const refresh = () => showSteering(state, enabled);

byId("steer").addEventListener("submit", (event) => {
  event.preventDefault();
  asked = [az, el].map(({ value }) => Number(value || NaN));
  askedAt = asked.every(Number.isFinite) ? performance.now() : 0;
  submit([az, el], ask("steer", { az_deg: az.value, el_deg: el.value }, "steer"), refresh);
});

function onChange(id, action, slot, keys) {
  byId(id).addEventListener("change", () => submit([byId(id)], ask(action, keys(byId(id).value), slot), refresh));
}

onChange("frequency", "tune", "tune", (frequency_hz) => ({ frequency_hz }));
onChange("rounding", "shape", "tune", (rounding) => ({ rounding }));
onChange("taper", "shape", "taper", (taper) => ({ taper }));
onChange("sidelobes", "shape", "taper", (sidelobe_db) => ({ taper: byId("taper").value, sidelobe_db }));
onChange("face", "show", "nulls", (face) => ({ face }));

onPress("add-null", () => ask("add-null", {}, "nulls"));

function nullRow(place) {
  const fields = ["azimuth", "elevation"].map((name) => make("input", { ariaLabel: `Null ${place + 1}: ${name}`, autocomplete: "off" }));
  for (const field of fields) field.setAttribute("aria-describedby", "nulls-said");
  const remove = make("button", { type: "button", ariaLabel: `Remove null ${place + 1}` }, "Remove");
  const row = make("li", { className: "row" }, make("label", { className: "beside" }, `□ Null ${place + 1}`, ...fields), remove);
  row.addEventListener("change", () => submit(fields, setNulls(state.controls.nulls.with(place, fields.map(({ value }) => value))), refresh));
  remove.addEventListener("click", () => {
    setNulls(state.controls.nulls.toSpliced(place, 1));
    byId("add-null").focus();
  });
  return row;
}

export function showSteering(now, usable) {
  [state, enabled] = [now, usable];
  const { controls, faces } = state, angles = judged();
  if (angles) [az, el].forEach((field, k) => follow(field, +angles[k].toFixed(4)));
  offer("rounding", controls.roundings);
  offer("taper", controls.tapers);
  offer("face", faces);
  for (const id of ["frequency", "rounding", "taper"]) follow(byId(id), controls[id]);
  follow(byId("sidelobes"), controls.sidelobe_db);
  if (faces.length) follow(byId("face"), faces[state.face]);
  byId("face-choice").hidden = !faces.length;
  byId("taper").disabled = !!controls.fixed_taper;
  byId("sidelobes").disabled = !!controls.fixed_taper || !["chebyshev", "taylor"].includes(controls.taper);
  byId("taper-hint").hidden = !controls.fixed_taper;
  fill(byId("nulls"), [...controls.nulls.keys()], nullRow);
  byId("nulls").querySelectorAll("input").forEach((field, k) => follow(field, controls.nulls[k >> 1][k % 2]));
}
