// Regions, the line and the mask over the picture, and drawing new ones.
// A region or a line is two corners or ends, [x, y, x, y], and a polygon is a list of [x, y]; all are in 0…1.

import { element } from "./common.js";

const SVG = "http://www.w3.org/2000/svg";
const CLOSING_PIXELS = 12; // a click so near to a polygon's first or last corner ends it
const LEAST_PIXELS = 12; // a shape that is smaller was a slip of the hand

export class Regions {
  /** `onchange` is called when the hint may have changed. `colourAt` gives that of a point. */
  constructor(layer, signal, onchange, colourAt) {
    this.colourAt = colourAt;
    this.layer = layer;
    this.onchange = onchange;
    this.boxes = [];
    this.drawing = null;
    layer.onpointerdown = (event) => this.begin(event);
    layer.onpointermove = (event) => this.follow(event);
    layer.onpointerup = (event) => this.drawing?.start && this.finish(this.boxTo(event));
    layer.onpointercancel = () => this.drawing?.start && this.finish(null);
    addEventListener("keydown", (event) => this.press(event), { signal });
  }

  get hint() {
    if (!this.drawing) return "";
    if (this.drawing.kind === "part_colour") return "Click on a part. The same button cancels.";
    const how = this.drawing.corners ? "Click each corner, and then the first one again." : "Drag over the picture.";
    return `${this.drawing.hasSlipped ? "That was too small. " : ""}${how} The same button cancels.`;
  }

  /** The `settings` are by their dotted keys. */
  show(settings) {
    const regions = [settings["statistics.region"], settings["inspect.region"]].filter((box) => box.join() !== "0,0,1,1");
    const line = [settings["inspect.line"]].filter(Boolean);
    const kinds = { region: regions, ignore: settings["statistics.ignore"], line, mask: settings["inspect.mask"] };
    this.boxes = Object.entries(kinds).flatMap(([kind, boxes]) => boxes.map((box) => [kind, box]));
    if (!this.drawing?.start && !this.drawing?.corners?.length) this.paint();
  }

  /** Resolves to the box or polygon that is drawn, to the colour that is clicked on, or to null. */
  draw(kind) {
    this.end(null);
    this.layer.classList.add("drawing");
    this.layer.scrollIntoView({ block: "nearest" });
    const drawn = new Promise((resolve) => (this.drawing = { kind, resolve, corners: kind === "mask" ? [] : null }));
    this.onchange();
    return drawn;
  }

  begin(event) {
    if (!this.drawing) return;
    if (this.drawing.kind === "part_colour") return this.end(this.colourAt(this.point(event)));
    if (this.drawing.corners) return this.addCorner(this.point(event));
    this.drawing.start = this.point(event);
    this.layer.setPointerCapture(event.pointerId);
  }

  follow(event) {
    if (this.drawing?.start) this.paint([this.drawing.kind, this.boxTo(event)]);
    else if (this.drawing?.corners?.length) this.paint(["mask", [...this.drawing.corners, this.point(event)]]);
  }

  press(event) {
    if (event.key === "Escape") this.end(null);
    if (event.key === "Enter" && this.drawing?.corners?.length) {
      event.preventDefault();
      this.finish(this.drawing.corners);
    }
  }

  addCorner([x, y]) {
    const { corners } = this.drawing;
    const isNear = (corner) => Math.hypot((corner[0] - x) * this.layer.clientWidth, (corner[1] - y) * this.layer.clientHeight) < CLOSING_PIXELS;
    if (corners.length >= 3 && [corners[0], corners.at(-1)].some(isNear)) return this.finish(corners);
    corners.push([x, y]);
    this.paint(["mask", corners]);
  }

  /** After a slip, the drawing begins again. */
  finish(shape) {
    if (shape && this.isLargeEnough(shape)) return this.end(shape);
    Object.assign(this.drawing, { start: null, corners: this.drawing.corners && [], hasSlipped: Boolean(shape) });
    this.paint();
    this.onchange();
  }

  isLargeEnough(shape) {
    const corners = this.drawing.corners ?? [shape.slice(0, 2), shape.slice(2)];
    const sides = [this.layer.clientWidth, this.layer.clientHeight].map((pixels, axis) => {
      const places = corners.map((corner) => corner[axis]);
      return pixels * (Math.max(...places) - Math.min(...places));
    });
    if (this.drawing.kind === "line") return Math.hypot(...sides) >= 2 * LEAST_PIXELS;
    return Math.min(...sides) >= LEAST_PIXELS / 2 && Math.max(...sides) >= LEAST_PIXELS && (!this.drawing.corners || shape.length >= 3);
  }

  end(shape) {
    this.drawing?.resolve(shape);
    this.drawing = null;
    this.layer.classList.remove("drawing");
    this.paint();
    this.onchange();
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
    const outlines = [...this.boxes, ...drafts].map(([className, shape]) => {
      if (className === "mask") return polygon(shape);
      const [left, top, right, bottom] = shape;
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

function polygon(corners) {
  const [svg, outline, first] = ["svg", "polygon", "line"].map((name) => document.createElementNS(SVG, name));
  const [x, y] = corners[0];
  svg.setAttribute("viewBox", "0 0 1 1");
  svg.setAttribute("preserveAspectRatio", "none");
  outline.setAttribute("points", corners.join(" "));
  for (const [name, value] of Object.entries({ x1: x, x2: x, y1: y, y2: y })) first.setAttribute(name, value);
  svg.append(outline, first);
  return svg;
}
