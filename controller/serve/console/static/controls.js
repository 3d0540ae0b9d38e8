// The controls as a whole: Park, and the tabs. A page that only watches never loads this.

import { askAtOnce, forgetErrors, forgetWaiting, onPress, sawParks, send } from "./asking.js";
import { showBreaking } from "./breaking.js";
import { byId, setText } from "./dom.js";
import { showPlaying } from "./playing.js";
import { endDrag, showSteering } from "./steering.js";

const NO_SAFE_BEAM = "Stopped. The rig has no safe beam, so the last beam stays set. Start with --safe-beam AZ EL.";
const OWED = "The safe beam is NOT yet set. It will be as soon as the link is back.";
const tabs = [...byId("tabs").children];
let state, lost, parkFailure;

async function park() {
  endDrag();
  forgetWaiting();
  parkFailure = await send("do/park", "{}");
  if (parkFailure) setText("alarm", `Park failed: ${parkFailure}`);
}

// On the press, and not the release. A key's click has no press before it.
byId("park").addEventListener("pointerdown", (event) => event.button || park());
byId("park").addEventListener("click", (event) => event.detail || park());
document.addEventListener("keydown", (event) => event.key === "Escape" && !event.repeat && park());

onPress("reconnect", () => askAtOnce("reconnect", {}, "link"));

function open(chosen) {
  for (const tab of tabs) {
    Object.assign(tab, { ariaSelected: String(tab === chosen), tabIndex: tab === chosen ? 0 : -1 });
    byId(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
  }
  sessionStorage.tab = chosen.id;
  if (state) show(state, lost);
}

tabs.forEach((tab, place) => {
  tab.addEventListener("click", () => open(tab));
  tab.addEventListener("keydown", ({ key }) => {
    const next = tabs.at((place + ({ ArrowLeft: -1, ArrowRight: 1 }[key] ?? 0)) % tabs.length);
    if (next !== tab) [open(next), next.focus()];
  });
});
open(tabs.find(({ id }) => id === sessionStorage.tab) ?? tabs[0]);

// Gives what the page must say of Park, if anything.
export function show(now, serverLost) {
  if ((lost || state?.link.trouble) && !serverLost && !now.link.trouble) forgetErrors();
  [state, lost] = [now, serverLost];
  const { parks, park_owed, parked, safe, own } = state.controls, { trouble } = state.link;
  byId("reconnect").hidden = own || !trouble;
  setText("reconnect", trouble === "Watchdog tripped" ? "Clear the watchdog's fault" : "Open the link again");
  byId("takes").hidden = !!state.ended;
  sawParks(parks);
  byId("all-controls").disabled = lost;
  byId("park").disabled = !!state.ended;
  showSteering(state, !lost);
  showPlaying(state);
  showBreaking(state, !lost);
  if (!lost && !park_owed && parked) parkFailure = null;
  if (park_owed && trouble && !lost) return OWED;
  if (parkFailure) return `Park failed: ${parkFailure}`;
  return parked && !safe && !lost ? NO_SAFE_BEAM : "";
}
