// The panel of controls, each of which shows the daemon's state.

import { Changes, canBeReset } from "./changes.js";
import { element, setText } from "./common.js";
import { Control, wordsFor } from "./control.js";
import { askJson, repeat } from "./daemon.js";
import { Framing } from "./framing.js";
import { SimpleTuning } from "./simple.js";

const INTERVAL_MS = 400;
const DRAWN = {
  "statistics.region": "Draw the region",
  "statistics.ignore": "Draw a part to ignore",
  "segment.part_colour": "Click on a part",
  "inspect.region": "Draw where parts count",
  "inspect.line": "Draw the line",
  "inspect.mask": "Draw a polygon to inspect",
};

export class Tuning {
  constructor(form, path, regions, showView, signal) {
    const changes = new Changes(path, () => this.show());
    Object.assign(this, { form, regions, changes, controls: [], groups: new Map(), removers: new Map() });
    this.simple = new SimpleTuning(form, changes);
    this.framing = new Framing(this.find(".framing"), changes, regions, showView);
    form.onsubmit = (event) => event.preventDefault();
    this.find(".reset").onclick = () => changes.replaceAll({});
    this.find(".revert").onclick = () => changes.replaceAll(changes.saved);
    this.find(".save").onclick = () => this.save();
    repeat(signal, INTERVAL_MS, async () => {
      if (!this.controls.length) this.build(await askJson("api/schema"));
      await this.simple.refreshPreviews(this.standing);
    });
  }

  find(selector) {
    return this.form.querySelector(selector);
  }

  /** `standing` is the stream's, on which the previews depend. */
  update(tuning, mayChange, standing) {
    Object.assign(this, { mayChange, standing });
    if (tuning) this.changes.follow(tuning);
    this.show();
  }

  show() {
    const { changes } = this;
    this.find(".all").disabled = !(this.mayChange && changes.settings);
    if (!changes.settings) return;
    for (const control of this.controls) control.show();
    for (const [key, note] of this.groups) setText(note, changes.settings[`${key}.method`] ?? "");
    for (const [key, button] of this.removers) button.disabled = !changes.value(key).length;
    for (const option of this.find("#preset")?.options ?? []) option.hidden = option.disabled = !changes.presets.includes(option.value);
    this.regions.show(changes.settings);
    this.simple.show();
    this.framing.show();
    const isTuned = Object.keys(changes.changes).length > 0;
    const isSaved = changes.isSaved && !changes.drafts.size && !this.controls.some((control) => control.isBeingTyped);
    const standing = !isSaved ? "Not saved" : isTuned ? "Saved" : "As configured";
    setText(this.find(".saving"), this.mayChange ? standing : "This login may only look");
    setText(this.find(".actions .refusal"), changes.errorOfActions);
    this.find(".save").disabled = this.find(".revert").disabled = isSaved;
    this.find(".reset").disabled = !Object.keys(changes.changes).some(canBeReset);
  }

  async save() {
    for (const control of this.controls) control.finishTyping(); // on a phone, a tap takes no focus away
    await this.changes.save();
    const refused = this.controls.find((control) => control.key === this.changes.refused);
    for (const group of this.form.querySelectorAll("details")) group.open ||= group.contains(refused?.root ?? null);
    refused?.marks.error.scrollIntoView({ block: "center" });
  }

  build(schema) {
    const partsOf = ({ properties }, prefix) => Object.entries(properties).filter(([name]) => !name.endsWith("_file") && name !== "recipe").map(([name, property]) => {
      const key = prefix + name;
      if (!property.$ref) return this.controlFor(key, property);
      this.groups.set(key, element("span", { className: "quiet" }));
      const summary = element("summary", {}, wordsFor(name), this.groups.get(key));
      return element("details", {}, summary, ...partsOf(schema.$defs[property.$ref.split("/").at(-1)], `${key}.`));
    });
    this.find(".controls").replaceChildren(...partsOf(schema, ""));
    this.show();
  }

  controlFor(key, schema) {
    const control = new Control(key, schema, this.changes);
    this.controls.push(control);
    if (key in DRAWN) control.marks.error.before(this.drawingTools(control));
    return control.root;
  }

  drawingTools(control) {
    const { key, isList } = control;
    const offerList = (list) => control.offer(this.changes.asChange(key, list));
    const draw = element("button", { type: "button", ariaPressed: false }, DRAWN[key]);
    draw.onclick = async () => {
      if (draw.ariaPressed === "true") return this.regions.end(null);
      const drawn = this.regions.draw(key.split(".").at(-1));
      draw.ariaPressed = true;
      const shape = await drawn;
      draw.ariaPressed = false;
      if (shape && isList) offerList([...this.changes.value(key), shape]);
      else if (shape) control.offer(shape);
    };
    const remove = element("button", { type: "button", onclick: () => offerList(this.changes.value(key).slice(0, -1)) }, "Remove the last");
    if (isList) this.removers.set(key, remove);
    return element("div", { className: "drawing-tools changing" }, draw, ...(isList ? [remove] : []));
  }
}
