// Every stream at a glance. Pictures are fetched one by one: a browser allows only six connections to a host,
// so nine MJPEG streams would leave three standing still.

import { ask, element, fitCanvas, fromTemplate, linkTo, repeat, showStanding } from "./common.js";

const INTERVAL_MS = 125;

export class Grid {
  constructor(names, signal) {
    this.cards = new Map(names.map((name) => [name, card(name, signal)]));
    this.root = element("div", { className: "grid" }, element("h1", { className: "unseen", tabIndex: -1 }, "Cameras"), ...this.cards.values());
  }

  update(status) {
    for (const [name, root] of this.cards) showStanding(root, status?.streams[name]);
  }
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
    const response = await ask(`console/streams/${encodeURIComponent(name)}/thumbnail`);
    const picture = await createImageBitmap(await response.blob());
    fitCanvas(canvas, picture.width, picture.height).drawImage(picture, 0, 0);
    picture.close();
  });
  return root;
}
