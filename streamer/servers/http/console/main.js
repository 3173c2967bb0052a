// Watches the daemon, and shows the page that the address names.

import { CameraPage } from "./camera.js";
import { askJson, fromTemplate, pause, setText } from "./common.js";
import { Grid } from "./grid.js";
import { StreamPage } from "./stream.js";

const outage = document.getElementById("outage");
let status = null;
let shown = null;

/** What tells the page from others, its title, and how it is made. */
function wantedPage(names) {
  const asked = new URLSearchParams(location.hash.slice(1));
  const changed = status.streams[asked.get("change")]?.added ? asked.get("change") : null;
  if (asked.has("help")) return ["#help", "Help", () => ({ root: fromTemplate("help"), update() {} })];
  if (asked.has("add") || changed) return [`#camera ${changed}`, changed ?? "Add a camera", () => new CameraPage(changed, status, goTo)];
  const only = names.length === 1 && !asked.has("all") ? names[0] : null;
  const name = names.includes(asked.get("stream")) ? asked.get("stream") : only;
  return name ? [name, name, (signal) => new StreamPage(name, signal)] : [`#all ${names}`, "Cameras", (signal) => new Grid(names, signal)];
}

function show() {
  const names = Object.keys(status.streams);
  const [key, title, make] = wantedPage(names);
  if (shown?.key !== key) {
    const isFirst = !shown;
    shown?.stop.abort();
    const stop = new AbortController();
    shown = { key, stop, page: make(stop.signal) };
    document.getElementById("page").replaceChildren(shown.page.root);
    document.title = `${title} · streamer`;
    if (!isFirst) shown.page.root.querySelector("h1").focus();
  }
  const live = Object.values(status.streams).filter((stream) => stream.state === "live").length;
  setText(document.getElementById("summary"), `${live} of ${names.length} live`);
  shown.page.update(status);
}

/** After a change to the cameras, which the page must already know of. */
async function goTo(hash) {
  status = await askJson("api/status");
  location.hash = hash;
}

function showOutage(error) {
  const why = error.status === 401 ? "The login is no longer accepted. Reload the page." : "The daemon does not answer.";
  setText(outage, `${why} These pictures are not live. Trying again…`);
  setText(document.getElementById("summary"), "");
  shown?.page.update(null);
}

addEventListener("hashchange", () => status && outage.hidden && show());

for (;;) {
  const answer = await askJson("api/status").catch((error) => error);
  outage.hidden = !(answer instanceof Error);
  document.body.classList.toggle("gone", !outage.hidden);
  if (outage.hidden) {
    status = answer;
    show();
  } else {
    showOutage(answer);
  }
  await pause(1000);
}
