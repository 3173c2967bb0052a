// One stream: its picture, histograms, addresses and controls.

import { showAddresses } from "./addresses.js";
import { fitCanvas, fromTemplate, linkTo, setText, showStanding } from "./common.js";
import { HOME, ask, repeat } from "./daemon.js";
import { isFramed } from "./framing.js";
import { drawHistogram } from "./histogram.js";
import { Parts } from "./parts.js";
import { Regions } from "./regions.js";
import { Tuning } from "./tuning.js";

const INTERVAL_MS = 33;
const PICKED_PIXELS = 5; // along the square whose colour a click gives

export class StreamPage {
  constructor(name, signal) {
    this.name = name;
    this.path = `streams/${encodeURIComponent(name)}`;
    this.root = fromTemplate("stream");
    this.find("h1").textContent = name;
    this.parts = new Parts(this.root, this.path);
    this.regions = new Regions(this.find(".regions"), signal, () => this.paint(), (point) => this.colourAt(point));
    this.tuning = new Tuning(this.find(".tuning"), this.path, this.regions, (view) => this.showView(view), signal);
    this.find(".views").onchange = this.find(".wipe").oninput = () => this.paint();
    this.find(".snapshot").onclick = ({ target }) => {
      target.download = `${name}-${new Date().toISOString().slice(0, 19).replaceAll(":", "")}.jpg`;
    };
    this.paint();
    repeat(signal, INTERVAL_MS, () => this.fetchFrame(signal));
  }

  find(selector) {
    return this.root.querySelector(selector);
  }

  get choice() {
    return this.find(".views :checked").value;
  }

  get view() {
    return this.choice === "wipe" ? "enhanced" : this.choice;
  }

  showView(view) {
    this.find(`.views [value="${view}"]`).checked = true;
    this.paint();
  }

  update(state, isLive) {
    const stream = state.streams[this.name];
    showStanding(this.root, isLive ? stream : null);
    if (stream.inspection && !this.inspected) this.find('.views [value="overlay"]').checked = true;
    this.inspected = Boolean(stream.inspection);
    this.parts.show(stream.inspection, state.may_change);
    showAddresses(this.find(".addresses"), this.name, state);
    setText(this.find(".source"), `Source: ${stream.source}`);
    Object.assign(this.find(".change"), { hidden: !stream.added, href: linkTo("change", this.name) });
    this.find(".welcome").hidden = !state.shows_demo;
    this.tuning.update(state.tuning[this.name], state.may_change, stream.state);
  }

  /** Both pictures and the histograms come in one answer, so they are always of the same frame. */
  async fetchFrame(signal) {
    const { blob, headers } = await ask(`console/${this.path}/frame?view=${this.view}&after=${this.revision}`, { signal });
    const [facts, ...jpegs] = splitParts(await blob.arrayBuffer());
    const pictures = await Promise.all(jpegs.map((jpeg) => createImageBitmap(new Blob([jpeg]))));
    this.pictures?.forEach((picture) => picture.close());
    this.pictures = pictures;
    this.revision = headers.get("X-Revision");
    this.facts = JSON.parse(new TextDecoder().decode(facts));
    this.paint();
    this.chart();
  }

  /** The median round a point of the original, as "#rrggbb". A framed picture has other places, so then of that. */
  colourAt([x, y]) {
    const picture = this.pictures[isFramed(this.tuning.changes.settings) ? 1 : 0];
    const pen = new OffscreenCanvas(PICKED_PIXELS, PICKED_PIXELS).getContext("2d");
    const [left, top] = [[x, picture.width], [y, picture.height]].map(([share, side]) => Math.round(share * (side - PICKED_PIXELS)));
    pen.drawImage(picture, -left, -top);
    const { data } = pen.getImageData(0, 0, PICKED_PIXELS, PICKED_PIXELS);
    const medians = [0, 1, 2].map((channel) => data.filter((_, index) => index % 4 === channel).sort()[PICKED_PIXELS ** 2 >> 1]);
    return `#${medians.map((value) => value.toString(16).padStart(2, "0")).join("")}`;
  }

  paint() {
    const framed = isFramed(this.tuning.changes.settings); // the original then has other places
    const wiping = this.choice === "wipe" && Boolean(this.facts?.histograms) && !framed;
    this.find(".regions").classList.toggle("elsewhere", framed && this.choice === "original");
    const unmasked = ["mask", "overlay"].includes(this.choice) && this.facts?.measurements && this.facts.measurements.foreground === undefined;
    this.find(".stage").classList.toggle("wiping", wiping);
    this.find(".snapshot").href = `${HOME}${this.path}/snapshot.jpg?view=${this.view}`;
    setText(this.find(".hint"), this.regions.hint || (unmasked ? "There is no mask. Choose a method under Advanced, Segment." : ""));
    if (!this.pictures) return;
    const [before, after] = this.pictures;
    const { width, height } = after;
    const pen = fitCanvas(this.find(".picture"), width, height);
    this.find(".stage").style.setProperty("--shape", width / height);
    pen.drawImage(after, 0, 0);
    if (!wiping) return;
    const share = this.find(".wipe").value / 100;
    const unit = width / (pen.canvas.clientWidth || width);
    pen.drawImage(before, 0, 0, share * before.width, before.height, 0, 0, share * width, height);
    pen.fillStyle = "#fff";
    pen.fillRect(share * width - unit, 0, 2 * unit, height);
    pen.beginPath();
    pen.arc(share * width, height / 2, 10 * unit, 0, 2 * Math.PI);
    pen.fill();
  }

  chart() {
    const { histograms, measurements: found } = this.facts;
    const isMixture = this.tuning.changes.settings?.["segment.method"] === "gmm";
    drawHistogram(this.find("canvas.input"), histograms?.input, "#7d8899");
    drawHistogram(this.find("canvas.output"), histograms?.output, "#5cb3ff", found?.thresholds, isMixture && found);
    const [input, output] = this.root.querySelectorAll("figcaption span");
    const masked = found?.foreground === undefined ? "" : ` · mask ${(100 * found.foreground).toFixed(1)}%`;
    setText(input, found ? `mean ${found.level.toFixed(0)} · noise ${found.noise.toFixed(1)}` : "");
    setText(output, found ? `gain ${found.gain.toFixed(1)}×${masked}` : "");
  }
}

function splitParts(buffer) {
  const parts = [];
  for (let start = 0; start < buffer.byteLength; start += 4 + parts.at(-1).length) {
    parts.push(new Uint8Array(buffer, start + 4, new DataView(buffer).getUint32(start)));
  }
  return parts;
}
