// Regions and the line over the picture, and drawing new ones. Each is two corners or ends, [x, y, x, y] in 0…1.

import { element } from "./common.js";

export class Regions {
  constructor(layer, signal) {
    this.layer = layer;
    this.boxes = [];
    this.drawing = null;
    layer.onpointerdown = (event) => this.begin(event);
    layer.onpointermove = (event) => this.drawing?.start && this.paint([this.drawing.kind, this.boxTo(event)]);
    layer.onpointerup = (event) => this.drawing?.start && this.end(this.boxTo(event));
    layer.onpointercancel = () => this.end(null);
    addEventListener("keydown", ({ key }) => key === "Escape" && this.end(null), { signal });
  }

  get hint() {
    return this.drawing ? "Drag over the picture. Escape cancels." : "";
  }

  show({ statistics, inspect }) {
    const regions = [statistics.region, inspect.region].filter((box) => box.join() !== "0,0,1,1");
    const kinds = { region: regions, ignore: statistics.ignore, line: inspect.line ? [inspect.line] : [] };
    this.boxes = Object.entries(kinds).flatMap(([kind, boxes]) => boxes.map((box) => [kind, box]));
    if (!this.drawing?.start) this.paint();
  }

  /** Resolves to the box that is drawn, or to null. */
  draw(kind) {
    this.end(null);
    this.layer.classList.add("drawing");
    return new Promise((resolve) => (this.drawing = { kind, resolve }));
  }

  begin(event) {
    if (!this.drawing) return;
    this.drawing.start = this.point(event);
    this.layer.setPointerCapture(event.pointerId);
  }

  end(box) {
    const extents = box && [box[0] !== box[2], box[1] !== box[3]].filter(Boolean).length;
    this.drawing?.resolve(extents >= (this.drawing.kind === "line" ? 1 : 2) ? box : null);
    this.drawing = null;
    this.layer.classList.remove("drawing");
    this.paint();
  }

  point({ clientX, clientY }) {
    const { left, top, width, height } = this.layer.getBoundingClientRect();
    const fractions = [(clientX - left) / width, (clientY - top) / height];
    return fractions.map((fraction) => Number(Math.min(Math.max(fraction, 0), 1).toFixed(3)));
  }

  boxTo(event) {
    const [[x0, y0], [x1, y1]] = [this.drawing.start, this.point(event)];
    if (this.drawing.kind === "line") return [x0, y0, x1, y1];
    return [Math.min(x0, x1), Math.min(y0, y1), Math.max(x0, x1), Math.max(y0, y1)];
  }

  paint(...drafts) {
    const outlines = [...this.boxes, ...drafts].map(([className, [left, top, right, bottom]]) => {
      const outline = element("div", { className });
      outline.style.inset = [top, 1 - right, 1 - bottom, left].map((share) => `${100 * share}%`).join(" ");
      if (className === "line") {
        const [across, down] = [right - left, ((bottom - top) * this.layer.clientHeight) / this.layer.clientWidth];
        Object.assign(outline.style, { width: `${100 * Math.hypot(across, down)}%`, rotate: `${Math.atan2(down, across)}rad` });
      }
      return outline;
    });
    this.layer.replaceChildren(...outlines);
  }
}
