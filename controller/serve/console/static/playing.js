// Loading, playing and recording a schedule.

import { allow, ask, askAtOnce, follow, offer, onPress, say, send, submit } from "./asking.js";
import { byId, counted, fill, make, many, setText } from "./dom.js";

const MOST_BYTES = 64 << 20;
let state, file, said;
const refresh = () => showPlaying(state);

async function upload() {
  const options = [...byId("reading").querySelectorAll("[name]")].map(({ name, value }) => [name, value]);
  byId("read-again").disabled = false;
  // A browser that is cut off in mid-upload is not told why.
  if (file.size > MOST_BYTES) return say("load", `a file may have ${MOST_BYTES >> 20} MB. Play it with run --watch.`);
  const why = await send(`upload?${new URLSearchParams([["name", file.name], ...options])}`, file);
  if (!say("load", why) && /--[a-z]/.test(why)) byId("reading").open = true;
}

onPress("choose-file", () => byId("file").click());
onPress("read-again", upload);
byId("file").addEventListener("change", ({ target }) => {
  [file] = target.files;
  target.value = "";
  if (file) upload();
});
byId("shipped").addEventListener("change", ({ target }) => {
  submit([target], target.value ? ask("load", { name: target.value }, "load") : false, refresh);
});
byId("pace").addEventListener("change", ({ target }) => submit([target], ask("pace", { pace: target.value }, "play"), refresh));
byId("record").addEventListener("change", ({ target }) => submit([target], ask("record", { on: target.checked }, "play"), refresh));
for (const action of ["play", "step"]) onPress(action, () => ask(action, {}, "play"));
for (const action of ["pause", "rewind"]) onPress(action, () => askAtOnce(action, {}, "play"));

// Fetched here, so that a failure is said on the page and does not replace it.
export async function download(event, slot) {
  event.preventDefault();
  const link = event.currentTarget, words = link.textContent;
  if (link.ariaBusy) return;
  Object.assign(link, { ariaBusy: "true", textContent: `${words}…` });
  try {
    const reply = await fetch(link.href);
    if (say(slot, reply.ok ? null : await reply.text())) {
      const href = URL.createObjectURL(await reply.blob());
      make("a", { href, download: link.download }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    }
  } catch {
    say(slot, "the server does not answer.");
  }
  Object.assign(link, { ariaBusy: null, textContent: words });
}

function takeRow({ name, of, headline, files }) {
  const links = Object.entries(files).map(([words, file]) =>
    make("a", { href: `download/${file}`, download: file, ariaLabel: `${words} of ${name}`, onclick: (event) => download(event, "play") }, words));
  return make("li", {}, make("p", {}, make("strong", {}, name), ` (${of}). ${headline}.`), ...links);
}

function progressText({ name, dwells, place, late, headline }, playing) {
  if (!name) return "No schedule is loaded.";
  const where = `${counted(place)} of ${counted(dwells)} dwells`, lateness = late ? ` Late: ${counted(late)}.` : "";
  const failures = headline?.startsWith("Fail") ? ` ${headline}.` : "";
  if (playing || place) return `${playing ? "Playing" : "Paused"}: ${where}.${failures}${lateness}`;
  return headline ? `${headline}.${lateness}` : `Ready: ${many(dwells, "dwell")}.`;
}

export function showPlaying(now) {
  const { play, record, task } = (state = now).controls, playing = task?.name === "play";
  offer("shipped", [["", "Choose…"], ...play.shipped]);
  follow(byId("shipped"), play.shipped_name ?? "");
  offer("pace", play.paces);
  follow(byId("pace"), play.pace);
  follow(byId("record"), record.on);
  byId("pace").disabled = playing;
  setText("schedule-notes", task?.name === "load" ? "Reading…" : play.notes.join(" "));
  for (const id of ["play", "step"]) allow(id, play.name && !task);
  allow("pause", playing);
  allow("rewind", playing || (play.place && !task));
  Object.assign(byId("play-progress"), { max: play.dwells || 1, value: playing ? play.place : play.place || play.done });
  const recording = record.rows === null ? " Recording starts with the next dwell." : ` Recording: ${many(record.rows, "row")}.`;
  setText("play-state", progressText(play, playing) + (record.on ? recording : ""));
  setText("play-tab", playing ? "Play ▶" : "Play");
  if (said !== (said = state.controls.said.play)) say("play", said);
  fill(byId("takes"), record.takes, takeRow);
}
