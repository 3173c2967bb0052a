// Watches the daemon, and shows the grid or one stream, as the address says.

import { askJson, pause, setText } from "./common.js";
import { Grid } from "./grid.js";
import { StreamPage } from "./stream.js";

const outage = document.getElementById("outage");
let status = null;
let shown = null;

function show() {
  const names = Object.keys(status.streams);
  const asked = new URLSearchParams(location.hash.slice(1)).get("stream");
  const name = names.includes(asked) ? asked : names.length === 1 ? names[0] : null;
  const key = JSON.stringify(name ?? names);
  if (shown?.key !== key) {
    const isFirst = !shown;
    shown?.stop.abort();
    const stop = new AbortController();
    shown = { key, stop, page: name ? new StreamPage(name, stop.signal) : new Grid(names, stop.signal) };
    document.getElementById("page").replaceChildren(shown.page.root);
    document.title = name ? `${name} · streamer` : "streamer";
    if (!isFirst) shown.page.root.querySelector("h1, a").focus();
  }
  document.getElementById("crumb").hidden = !name || names.length === 1;
  const live = Object.values(status.streams).filter((stream) => stream.state === "live").length;
  setText(document.getElementById("summary"), `${live} of ${names.length} live`);
  shown.page.update(status);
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
