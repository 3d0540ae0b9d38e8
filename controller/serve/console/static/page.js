// Shows what the server sends. It works nothing out: every figure and verdict is the server's.

import { drawAperture } from "./aperture.js";
import { drawCuts, drawStrip } from "./charts.js";
import { byId, counted, degrees, fill, fillPairs, make, many, setText } from "./dom.js";
import { drawPlane } from "./plane.js";
import { drawSky } from "./sky.js";
import { listen } from "./wire.js";

const SIGNS = { pass: "✓", fail: "✕", unverified: "?", unreachable: "∅", parked: "■", none: "–" };
const BASES = { codes: "Predicted", simulated: "Simulated", measured: "Measured" };
const SERVER_LOST = "The server does not answer. The page is stale." + (byId("park") ? " Park may not work either." : "");
const DATED = "The bank has changed since it was calibrated. Under Mend, calibrate it again.";
const OLD_S = 3;

const controls = byId("controls") && (await import("./controls.js"));
document.body.classList.toggle("controlled", !!controls);
let known, drawn = {}, serverLost = false;

function showLink({ link: { name, trouble, answers, simulates, counts }, ended }) {
  const { requests, beams, ...others } = counts, troubles = Object.entries(others).filter(([, count]) => count);
  const total = troubles.reduce((sum, [, count]) => sum + count, 0);
  const traffic = beams === undefined ? `${many(requests ?? 0, "request")}, ${total ? `${counted(total)} with trouble` : "no trouble"}` : many(beams, "beam");
  setText("link-state", ended ? "○ Link closed" : serverLost ? "? Link unknown" : trouble ? `✕ ${trouble}` : answers ? "● Link up" : "◐ Link open, with no readback");
  setText("link-words", `${name.length > 60 ? `${name.slice(0, 59)}…` : name}${simulates ? " (simulated bank)" : ""}: ${traffic}`);
  const listed = troubles.map(([cause, count]) => `${counted(count)} ${cause.replaceAll("_", " ")}`);
  setText("link-counts", `Link ${name}: ${[traffic, ...listed].join(", ")}.`);
}

function showVerdict({ verdict, age_s, tally, last_failure, notes, controls: own }, stale) {
  const { word, dwell } = verdict, figure = (value) => (value == null ? "–" : `${value.toFixed(value < 10 ? 4 : 2)}°`);
  const predicted = dwell?.error_deg == null && word === "unverified";
  byId("verdict").className = `live ${word}`;
  const { headline } = verdict;
  setText("headline", stale ? `Stale. It was: ${headline}` : `${SIGNS[word]} ${headline}`);
  setText("sentence", verdict.sentence);
  setText("age", age_s >= OLD_S ? `That was ${counted(age_s)} s ago.` : "");
  // The headline is of one beam, and must not be taken for that of a run.
  const failures = !own && tally.fail && `✕ Failed so far: ${counted(tally.fail)}. The last was ${last_failure}`;
  setText("failures", failures || (own?.mend.dated && word === "fail" ? DATED : ""));
  fill(byId("causes"), verdict.causes, ([flag, advice]) => make("li", {}, make("strong", {}, flag), `: ${advice}`));
  setText("error-name", predicted ? "Predicted" : "Error");
  setText("error", figure(predicted ? dwell.predicted_deg : dwell?.error_deg));
  setText("eq37", figure(dwell?.eq37_deg));
  setText("limit", figure(dwell?.limit_deg));
  fillPairs(byId("lines"), verdict.lines);
  setText("last-failure", last_failure && `Last failure: ${last_failure}`);
  fill(byId("notes"), notes, (note) => make("li", {}, note));
  byId("more").firstElementChild.textContent = notes.length ? `Details, and ${many(notes.length, "note")}` : "Details";
}

function showTally({ tally, planned }) {
  const total = Object.values(tally).reduce((sum, count) => sum + count, 0);
  const each = Object.entries(tally).map(([status, count]) => `${counted(count)} ${status}`);
  setText("tally", total ? `${counted(total)}${planned ? ` of ${counted(planned)}` : ""}: ${each.join(", ")}` : "");
  Object.assign(byId("run-progress"), { hidden: !planned, max: planned || 1, value: total });
  return byId("tally").textContent;
}

function showBasis(beam) {
  for (const badge of document.querySelectorAll(".basis")) {
    const guessed = badge.id === "aperture-basis" && byId("quantity").value === "amplitude" && !beam.levels_read;
    const basis = beam.basis && (guessed ? "codes" : beam.basis);
    Object.assign(badge, { className: `basis ${basis ?? ""}`, textContent: BASES[basis] ?? "", title: guessed ? "" : (beam.caption ?? "") });
  }
}

// Each picture is drawn again only when something that it shows has changed.
function draw(all = false) {
  if (!known) return;
  const { scene, beam, state } = known;
  const now = { scene, beam, strip: JSON.stringify(state.strip), marks: JSON.stringify([state.refused, state.controls?.nulls, state.controls?.faults?.listed]) };
  const changed = (...names) => all || names.some((name) => now[name] !== drawn[name]);
  if (changed("strip")) drawStrip(known);
  if (scene && beam) {
    if (changed("scene", "beam", "marks")) [drawSky, drawAperture].forEach((picture) => picture({ ...known }));
    if (changed("scene", "beam")) [drawPlane, drawCuts].forEach((picture) => picture({ ...known }));
    if (changed("beam")) showBasis(beam);
    const peak = !state.verdict.dwell && beam.marks?.find(({ kind }) => kind === "beam")?.angles;
    const said = peak && `Its ${beam.basis === "codes" ? "predicted " : ""}peak is at az ${degrees(peak[0], 2)}, el ${degrees(peak[1], 2)}.`;
    setText("peak", said || "");
    if (now.beam !== drawn.beam) byId("sky").dataset.frames = +(byId("sky").dataset.frames ?? 0) + 1;
  }
  drawn = now;
}

function show(now, lost = false) {
  serverLost = lost || !!now.state?.ended;
  if (!now.state) return setText("alarm", SERVER_LOST);
  const { state } = (known = now), { link } = state, stale = serverLost || !!link.trouble;
  const linkLost = `${link.trouble}, so the page is stale: ${link.why ?? "it is being restored."}`;
  const dwells = showTally(state);
  const alarm = state.ended ? state.ended + (dwells ? ` Dwells ${dwells}.` : "") : lost ? SERVER_LOST : link.trouble ? linkLost : "";
  setText("alarm", [controls?.show(state, serverLost), alarm].filter(Boolean).join(" "));
  document.body.classList.toggle("stale", stale);
  document.title = `${state.rig.name} · beamsteer`; // No verdict: a hidden tab is not kept up to date.
  setText("rig-name", state.rig.name);
  setText("rig-words", [state.rig.words, !controls && "watching only", state.controls?.record.on && "● recording"].filter(Boolean).join(" · "));
  showLink(state);
  showVerdict(state, stale);
  draw();
}

const resizing = new ResizeObserver(() => draw(true));
document.querySelectorAll("canvas").forEach((canvas) => resizing.observe(canvas));
for (const id of ["close-up", "quantity"]) byId(id).addEventListener("change", () => draw(true));
listen(show, (last) => show(last, true));
