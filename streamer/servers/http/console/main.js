// Shows the page that the address names, and gives it the daemon's state.

import { CameraPage } from "./camera.js";
import { fromTemplate, sentence, setText } from "./common.js";
import { daemon, repeat } from "./daemon.js";
import { Grid } from "./grid.js";
import { StreamPage } from "./stream.js";

const INTERVAL_MS = 1000;
const outage = document.getElementById("outage");
const asked = () => new URLSearchParams(location.hash.slice(1));
let shown = null;
let listScroll = 0; // where the list of cameras was left

/** What tells the page from others, its title, and how it is made. */
function wantedPage(state) {
  const names = Object.keys(state.streams);
  const changed = state.streams[asked().get("change")]?.added ? asked().get("change") : null;
  if (asked().has("help")) return ["#help", "Help", () => ({ root: fromTemplate("help"), update() {} })];
  if (asked().has("add") || changed) {
    return [`#camera ${changed} ${state.may_edit}`, changed ?? "Add a camera", (signal) => new CameraPage(changed, state, signal)];
  }
  const only = names.length === 1 && !asked().has("all") ? names[0] : null;
  const name = names.includes(asked().get("stream")) ? asked().get("stream") : only;
  return name ? [name, name, (signal) => new StreamPage(name, signal)] : [`#all ${names}`, "Cameras", (signal) => new Grid(names, signal)];
}

function showPage(state, isLive) {
  const [key, title, make] = wantedPage(state);
  const before = shown;
  if (before?.key !== key) {
    if (before?.page instanceof Grid) listScroll = scrollY;
    before?.stop.abort();
    const stop = new AbortController();
    shown = { key, stop, page: make(stop.signal) };
    document.getElementById("page").replaceChildren(shown.page.root);
    document.title = `${title} · streamer`;
  }
  shown.page.update(state, isLive);
  if (before && shown !== before) {
    shown.page.root.querySelector("h1").focus({ preventScroll: true });
    scrollTo(0, shown.page instanceof Grid ? listScroll : 0);
  }
}

function show() {
  const { state, trouble, isLoggedOut } = daemon;
  const streams = Object.values(state?.streams ?? {});
  const live = streams.filter((stream) => stream.state === "live");
  outage.hidden = !trouble;
  outage.querySelector("button").hidden = !isLoggedOut;
  if (trouble) setText(outage.firstChild, `${sentence(trouble.message)} What you see is not live. ${isLoggedOut ? "" : "Trying again…"}`);
  setText(document.getElementById("summary"), trouble ? "" : `${live.length} of ${streams.length} live`);
  document.body.classList.toggle("gone", Boolean(trouble));
  document.body.classList.toggle("may-change", Boolean(state?.may_change));
  document.body.classList.toggle("may-edit", Boolean(state?.may_edit));
  if (state) showPage(state, !trouble);
}

daemon.onchange = () => {
  try {
    show();
  } catch (error) {
    reportError(error); // the next state may well be shown
  }
};
daemon.opened = asked().get("stream") ?? "";
history.scrollRestoration = "manual"; // the browser would scroll before the page is there
outage.querySelector("button").onclick = () => location.reload();
addEventListener("hashchange", () => {
  daemon.opened = asked().get("stream") ?? "";
  if (daemon.state) daemon.onchange();
  daemon.refresh();
});
repeat(null, INTERVAL_MS, () => daemon.refresh());
