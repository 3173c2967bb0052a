// The tuning that most people need: a preset, with a preview from this camera, and four sliders.

import { element, setText } from "./common.js";
import { Marks } from "./control.js";
import { ask } from "./daemon.js";

const PREVIEWS_MS = 10000; // for as long as only the scene changes
const PRESETS = {
  auto: ["Automatic", "Follows day, night, backlight and fog."],
  night: ["Night", "Always brightens, and always smooths the grain."],
  backlight: ["Backlight", "For people before a bright door or sky."],
  fog: ["Fog", "Sees through fog, haze and dirty glass."],
  thermal: ["Thermal", "Spreads a thermal camera's narrow range."],
  inspection: ["Inspection", "Counts and measures parts on a belt."],
  none: ["Off", "Does nothing but what you set yourself."],
};
// The label, the setting, its range, and the method that it needs if its step has none.
const SLIDERS = [
  ["Brightness", "tone.brightness", [-100, 100, 1]],
  ["Lift the shadows", "tone.shadows", [0, 1, 0.01]],
  ["See through fog", "tone.dehaze", [0, 1, 0.01]],
  ["Sharpness", "sharpen.amount", [0, 2, 0.01], "unsharp"],
];

export class SimpleTuning {
  constructor(form, changes) {
    Object.assign(this, { changes, presets: form.querySelector(".presets"), previewed: {} });
    this.marks = new Marks(changes, "presets", "Preset");
    this.tiles = new Map(Object.entries(PRESETS).map(([preset, [title, meaning]]) => [preset, element(
      "label",
      { hidden: true },
      element("input", { type: "radio", name: "preset", value: preset, onchange: () => changes.offer("presets", { preset }) }),
      element("img", { alt: "", width: 96, height: 54 }),
      element("b", {}, title),
      element("small", {}, meaning),
    )]));
    this.presets.append(this.marks.error, ...this.tiles.values());
    this.sliders = SLIDERS.map((slider) => new Slider(changes, ...slider));
    form.querySelector(".sliders").append(...this.sliders.map((slider) => slider.root));
  }

  show() {
    for (const [preset, tile] of this.tiles) {
      tile.hidden = !this.changes.presets.includes(preset);
      tile.control.checked = preset === this.changes.value("preset");
    }
    this.marks.show(this.presets, [], "preset");
    for (const slider of this.sliders) slider.show();
  }

  /** `standing` is the stream's. They come one after another, so that the live picture keeps a connection. */
  async refreshPreviews(standing) {
    const of = JSON.stringify([standing, this.changes.settings]);
    if (!this.presets.offsetParent || (of === this.previewed.of && Date.now() - this.previewed.at < PREVIEWS_MS)) return;
    for (const preset of this.changes.presets ?? []) {
      const { blob } = await ask(`console/${this.changes.path}/presets/${preset}`);
      const picture = this.tiles.get(preset).querySelector("img");
      picture.src = URL.createObjectURL(blob);
      await picture.decode().finally(() => URL.revokeObjectURL(picture.src));
    }
    this.previewed = { of, at: Date.now() };
  }
}

class Slider {
  constructor(changes, label, key, [min, max, step], method) {
    const id = `simple ${label}`.replaceAll(" ", "-");
    Object.assign(this, { changes, key, methodKey: key.replace(/\w+$/, "method"), marks: new Marks(changes, id, label) });
    this.input = element("input", { type: "range", min, max, step, id });
    this.input.oninput = () => {
      const needed = method && ["none", method].includes(changes.value(this.methodKey)) && { [this.methodKey]: method };
      changes.offer(id, { ...needed, [key]: this.input.valueAsNumber });
    };
    this.output = element("span", { className: "quiet", ariaHidden: true });
    this.root = element("div", {}, element("label", { htmlFor: id }, label), this.output, this.marks.undo, this.input, this.marks.error);
  }

  show() {
    const value = this.changes.value(this.methodKey) === "none" ? 0 : this.changes.value(this.key);
    this.input.value = value;
    setText(this.output, `${Math.round((100 * value) / this.input.max)}%`);
    this.marks.show(this.root, [], this.key);
  }
}
