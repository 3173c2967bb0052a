// Every stream at a glance. Pictures are fetched one by one: a browser allows only six connections to a host,
// so nine MJPEG streams would leave three standing still.

import { element, fitCanvas, fromTemplate, linkTo, showStanding } from "./common.js";
import { ask, repeat } from "./daemon.js";

const INTERVAL_MS = 125;
// One connection stays free for the state. And when the password changes, so few failures lock nobody out.
const AT_ONCE = 5;
const waiting = [];
let fetching = 0;

async function inTurn(work) {
  if (++fetching > AT_ONCE) await new Promise((resolve) => waiting.push(resolve));
  return work().finally(() => {
    fetching -= 1;
    waiting.shift()?.();
  });
}

export class Grid {
  constructor(names, signal) {
    this.cards = new Map(names.map((name) => [name, card(name, signal)]));
    this.troubles = element("p", { className: "troubles panel", role: "status", hidden: true });
    const title = element("h1", { className: "unseen", tabIndex: -1 }, "Cameras");
    this.root = element("div", { className: "grid" }, title, this.troubles, ...this.cards.values());
  }

  update({ streams }, isLive) {
    for (const [name, root] of this.cards) showStanding(root, isLive ? streams[name] : null);
    // On the first screen, however far down their cards are.
    const troubled = Object.entries(streams).map(([name, stream]) => [name, troubleOf(stream)]).filter(([, trouble]) => trouble);
    if (this.shown === (this.shown = JSON.stringify(troubled))) return;
    this.troubles.hidden = !troubled.length;
    this.troubles.replaceChildren(...troubled.map(([name, trouble]) => element("a", { href: linkTo("stream", name) }, `${name}: ${trouble}`)));
  }
}

function troubleOf({ state, faults, outputs }) {
  if (!["live", "starting"].includes(state)) return state;
  return faults[0] ?? (Object.values(outputs).some((output) => output.error) ? "an output fails" : null);
}

function card(name, signal) {
  const root = fromTemplate("card");
  const canvas = root.querySelector("canvas");
  root.href = linkTo("stream", name);
  root.querySelector("h2").textContent = name;
  canvas.ariaLabel = `The live picture of ${name}`;
  repeat(signal, INTERVAL_MS, async () => {
    const { top, bottom } = canvas.getBoundingClientRect();
    if (bottom < -innerHeight || top > 2 * innerHeight) return;
    const { blob } = await inTurn(() => ask(`console/streams/${encodeURIComponent(name)}/thumbnail`, { signal }));
    const picture = await createImageBitmap(blob);
    fitCanvas(canvas, picture.width, picture.height).drawImage(picture, 0, 0);
    picture.close();
  });
  return root;
}
