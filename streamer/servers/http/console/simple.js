// The tuning that most people need: a preset, with a preview from this camera, and four sliders.

import { HOME, element } from "./common.js";

const PRESETS = {
  auto: ["Automatic", "Follows day, night, backlight and fog."],
  night: ["Night", "Brightens the most, and smooths the grain."],
  backlight: ["Backlight", "For people before a bright door or sky."],
  fog: ["Fog", "Sees through fog, haze and dirty glass."],
  thermal: ["Thermal", "Spreads a thermal camera's narrow range."],
  inspection: ["Inspection", "Counts and measures parts on a belt."],
  none: ["Off", "Leaves the picture as the camera sends it."],
};
// The label, the range, the value in the settings, and the change that sets it.
const SLIDERS = [
  ["Brightness", [-100, 100, 1], ({ tone }) => tone.brightness, (brightness) => ({ tone: { brightness } })],
  ["Lift the shadows", [0, 1, 0.05], ({ tone }) => tone.shadows, (shadows) => ({ tone: { shadows } })],
  ["See through fog", [0, 1, 0.05], ({ tone }) => tone.dehaze, (dehaze) => ({ tone: { dehaze } })],
  ["Sharpness", [0, 2, 0.05], ({ sharpen }) => (sharpen.method === "none" ? 0 : sharpen.amount), (amount) => ({ sharpen: { method: "unsharp", amount } })],
];

export class SimpleTuning {
  /** `change` is called with a setting's path and its new value. */
  constructor(form, path, change) {
    this.previews = `${HOME}console/${path}/presets`;
    this.presets = form.querySelector(".presets");
    this.presets.append(...Object.entries(PRESETS).map(([value, [title, meaning]]) => element(
      "label",
      {},
      element("input", { type: "radio", name: "preset", value, onchange: () => change(["preset"], value) }),
      element("img", { alt: "", width: 96, height: 54 }),
      element("b", {}, title),
      element("small", {}, meaning),
    )));
    this.sliders = SLIDERS.map(([label, [min, max, step], read, write]) => {
      const input = element("input", { type: "range", min, max, step, id: `simple ${label}`.replaceAll(" ", "-") });
      const output = element("span", { className: "quiet", ariaHidden: true });
      input.oninput = () => {
        const [[table, keys]] = Object.entries(write(input.valueAsNumber));
        for (const [key, value] of Object.entries(keys)) change([table, key], value);
      };
      form.querySelector(".sliders").append(element("div", {}, element("label", { htmlFor: input.id }, label), output, input));
      return { input, output, read };
    });
  }

  show(settings) {
    for (const radio of this.presets.querySelectorAll("input")) radio.checked = radio.value === settings.preset;
    for (const { input, output, read } of this.sliders) {
      if (input !== document.activeElement) input.value = read(settings);
      output.textContent = `${Math.round((100 * read(settings)) / input.max)}%`;
    }
  }

  /** One after another, so that the live picture keeps a connection. */
  async refreshPreviews() {
    for (const label of this.presets.querySelectorAll("label")) {
      const picture = label.querySelector("img");
      picture.src = `${this.previews}/${label.control.value}?at=${Date.now()}`;
      await picture.decode().catch(() => {});
    }
  }
}
