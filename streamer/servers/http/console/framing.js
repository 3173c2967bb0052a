// Setting the view by pointing: buttons to turn, a box to crop, a drag to aim, and polygons to black out.

import { element } from "./common.js";
import { Marks } from "./control.js";

const ID = "framing";
const WHOLE = [0, 0, 1, 1];
const MASKS = "privacy.masks";
const USUAL_FOV = { panorama: 360, perspective: 90 };

const rounded = (number) => Number(number.toFixed(4));
const withinATurn = (degrees) => rounded(((degrees % 360) + 360) % 360);

/** Whether the picture lies otherwise than the camera's frame. The `settings` are by their dotted keys. */
export function isFramed(settings = {}) {
  const { "geometry.rotate": rotate, "geometry.flip": flip, "geometry.crop": crop, "geometry.straighten": straighten, "geometry.fisheye": fisheye } = settings;
  return Boolean(crop) && Boolean(rotate % 360 || straighten || flip !== "none" || fisheye !== "none" || crop.join() !== WHOLE.join());
}

export class Framing {
  /** `showView` chooses the view on which a shape is drawn. */
  constructor(root, changes, regions, showView) {
    Object.assign(this, { root, changes, regions, showView, marks: new Marks(changes, ID, "View") });
    const button = (text, onclick) => element("button", { type: "button", onclick }, text);
    this.uncrop = button("Undo the crop", () => this.offer({ crop: WHOLE }));
    this.aim = this.drawer("Aim", "line", "enhanced", (drag) => this.aimBy(drag));
    this.uncover = button("Uncover the last", () => this.offerMasks(changes.value(MASKS).slice(0, -1)));
    root.append(
      button("Turn left", () => this.turn(-1)),
      button("Turn right", () => this.turn(1)),
      button("Mirror", () => this.mirror()),
      this.drawer("Crop", "region", "enhanced", (box) => this.cropTo(box)),
      this.uncrop,
      this.aim,
      this.drawer("Black out", "mask", "original", (polygon) => this.offerMasks([...changes.value(MASKS), polygon])),
      this.uncover,
      this.marks.error,
    );
  }

  show() {
    const { changes } = this;
    this.uncrop.hidden = this.value("crop").join() === WHOLE.join();
    this.aim.hidden = this.value("fisheye") === "none";
    this.uncover.hidden = changes.value(MASKS).length <= (changes.configured[MASKS]?.length ?? 0);
    this.marks.show(this.root, [], "geometry");
  }

  value(name) {
    return this.changes.value(`geometry.${name}`);
  }

  offer(values) {
    this.changes.offer(ID, Object.fromEntries(Object.entries(values).map(([name, value]) => [`geometry.${name}`, value])));
  }

  /** The daemon adds the config's own, which come first. */
  offerMasks(masks) {
    const own = masks.slice((this.changes.configured[MASKS]?.length ?? 0));
    this.changes.offer(ID, { [MASKS]: own.length ? own : null });
  }

  drawer(text, kind, view, use) {
    const button = element("button", { type: "button", ariaPressed: false }, text);
    button.onclick = async () => {
      if (button.ariaPressed === "true") return this.regions.end(null);
      const drawn = this.regions.draw(kind);
      this.showView(view);
      button.ariaPressed = true;
      const shape = await drawn;
      button.ariaPressed = false;
      if (shape) use(shape);
    };
    return button;
  }

  /** What is seen turns clockwise for 1, and the crop goes with it. */
  turn(way) {
    const [left, top, right, bottom] = this.value("crop");
    const crop = way > 0 ? [1 - bottom, left, 1 - top, right] : [top, 1 - right, bottom, 1 - left];
    const degrees = 90 * (this.value("flip") === "none" ? way : -way);
    this.offer({ rotate: withinATurn(this.value("rotate") + degrees), crop: crop.map(rounded) });
  }

  mirror() {
    const [left, top, right, bottom] = this.value("crop");
    const flip = this.value("flip");
    const rotate = withinATurn(this.value("rotate") + (flip === "vertical" ? 180 : 0)); // two flips are half a turn
    this.offer({ rotate, flip: flip === "none" ? "horizontal" : "none", crop: [1 - right, top, 1 - left, bottom].map(rounded) });
  }

  /** The `box` is drawn on what the last crop has left. */
  cropTo(box) {
    const crop = this.value("crop");
    this.offer({ crop: box.map((share, index) => rounded(crop[index % 2] + share * (crop[2 + (index % 2)] - crop[index % 2]))) });
  }

  /** The scene follows the hand. */
  aimBy([x0, y0, x1, y1]) {
    const fov = this.value("fov") ?? USUAL_FOV[this.value("fisheye")];
    const tilt = Math.min(Math.max(this.value("tilt") + (y1 - y0) * fov * (9 / 16), -90), 90);
    this.offer({ pan: withinATurn(this.value("pan") - (x1 - x0) * fov), ...(this.value("fisheye") === "perspective" && { tilt: rounded(tilt) }) });
  }
}
