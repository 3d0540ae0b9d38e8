// Breaking a simulated bank, and mending any.

import { allow, ask, askAtOnce, follow, offer, onPress, say, submit } from "./asking.js";
import { byId, counted, fill, fillPairs, make, setText } from "./dom.js";
import { download } from "./playing.js";

const LAPTOP_PX = 1150; // There the controls scroll by themselves, and the page does not.
let state, enabled, said, trouble;
const refresh = () => showBreaking(state, enabled);
// A click on an element breaks it only while these controls are in view.
const tool = () => enabled && state.controls.faults && !byId("break-panel").hidden && byId("tool").value;

byId("kind").addEventListener("change", () => (say("fault", null), refresh()));
byId("tool").addEventListener("change", refresh);
byId("fault").addEventListener("submit", (event) => {
  event.preventDefault();
  const keys = Object.fromEntries([...byId("keys").querySelectorAll("input")].map(({ name, value }) => [name, value]));
  askAtOnce("add-fault", { kind: byId("kind").value, keys }, "fault");
});
onPress("remove-faults", () => askAtOnce("remove-faults", {}, "fault"));
byId("aperture").addEventListener("element", ({ detail }) => tool() && askAtOnce("break-element", { kind: tool(), element: detail }, "fault"));
byId("feed").addEventListener("change", ({ target }) => submit([target], ask("feed", { feed: target.value }, "feed"), refresh));

onPress("diagnose", () => ask("diagnose", {}, "mend"));
onPress("calibrate", () => ask("calibrate", { method: byId("method").value }, "mend"));
onPress("cancel", () => askAtOnce("pause", {}, "mend"));
byId("calibrated").addEventListener("change", ({ target }) => submit([target], ask("use-calibration", { on: target.checked }, "mend"), refresh));
byId("calibration-file").addEventListener("click", (event) => download(event, "mend"));

function faultRow({ number, words }) {
  const onclick = () => (askAtOnce("remove-fault", { number }, "fault"), byId("kind").focus());
  return make("li", { className: "row" }, make("span", {}, words), make("button", { type: "button", ariaLabel: `Remove ${words}`, onclick }, "Remove"));
}

function showFaults({ faults, feeds, feed }) {
  byId("unbreakable").hidden = !!faults;
  byId("breakable").hidden = !faults;
  byId("aperture").classList.toggle("breaks", !!tool());
  if (!faults) return;
  offer("kind", faults.kinds.map(({ kind }) => kind));
  const chosen = faults.kinds.find(({ kind }) => kind === byId("kind").value);
  setText("kind-words", chosen?.words);
  fill(byId("keys"), chosen?.fields ?? [], ([name, value]) => make("label", {}, name, make("input", { name, value, autocomplete: "off" })));
  fill(byId("faults"), faults.listed, faultRow);
  allow("remove-faults", faults.listed.length);
  setText("break-tab", faults.listed.length ? `Break (${faults.listed.length})` : "Break");
  if (trouble !== (trouble = faults.trouble)) say("fault", trouble);
  byId("feed-choice").hidden = byId("feed-hint").hidden = !feeds;
  offer("feed", feeds ?? []);
  if (feeds) follow(byId("feed"), feed);
}

function showMending({ mend: { found, calibration }, task, said: { mend } }) {
  const working = task?.name === "mend";
  for (const id of ["diagnose", "calibrate"]) allow(id, !task);
  allow("cancel", working);
  Object.assign(byId("mend-progress"), { hidden: !working, max: task?.planned || 1, value: task?.done ?? 0 });
  const count = task?.planned ? `: ${counted(task.done)} of ${counted(task.planned)} measurements` : "";
  setText("mend-state", working ? `${task.words[0].toUpperCase()}${task.words.slice(1)}${count}.` : "");
  setText("mend-tab", working ? "Mend ▶" : "Mend");
  if (said !== (said = mend)) say("mend", said);
  byId("calibrated").disabled = !calibration;
  follow(byId("calibrated"), !!calibration?.on);
  const link = Object.assign(byId("calibration-file"), { hidden: !calibration?.made });
  if (calibration?.made && link.download !== calibration.name) {
    Object.assign(link, { href: `download/${calibration.name}`, download: calibration.name, textContent: calibration.name });
  }
  setText("found-title", found && found.title + (found.dated ? ", from before the bank was last changed" : ""));
  if (fillPairs(byId("found"), found?.lines ?? []) && found && innerWidth >= LAPTOP_PX) byId("found").scrollIntoView({ block: "nearest" });
}

export function showBreaking(now, usable) {
  [state, enabled] = [now, usable];
  showFaults(state.controls);
  showMending(state.controls);
}
