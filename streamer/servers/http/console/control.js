// One setting's control, made from its JSON Schema. A new setting needs no code here.

import { element } from "./common.js";

const SLIDER_STEPS = 1000;

export const wordsFor = (key) => key[0].toUpperCase() + key.slice(1).replaceAll("_", " ");

export class Control {
  /** `change` is called with a new value, or with null to go back to the config's. */
  constructor(path, schema, change) {
    this.path = path;
    this.schema = { ...schema, ...schema.anyOf?.find((option) => option.type !== "null") };
    this.inputs = this.makeInputs(change);
    const id = path.join(".");
    const name = wordsFor(path.at(-1));
    // A description that begins "For `clahe` and `ahe`:" says which choices the setting belongs to.
    const [, condition = "", meaning] = schema.description.match(/^(For [^:]*`[^:]*: )?(.*)$/s);
    this.needs = [...condition.matchAll(/`(\w+)`/g)].map((match) => match[1]);
    const help = element("small", { id: `${id}.help` }, (meaning[0].toUpperCase() + meaning.slice(1)).replaceAll("`", ""));
    const undo = element("button", { type: "button", className: "undo", onclick: () => change(null) }, "↺");
    undo.title = undo.ariaLabel = `Undo the change to ${name}`;
    const [main, slider] = this.inputs;
    main.id = id;
    if (slider) Object.assign(slider, { id: `${id}.slider`, ariaLabel: name });
    main.setAttribute("aria-describedby", help.id);
    this.root = element("div", { className: "control" }, element("label", { htmlFor: id }, name), main, undo);
    this.root.append(...this.inputs.slice(1), help);
  }

  makeInputs(change) {
    const { type, enum: choices } = this.schema;
    if (choices) {
      return [element("select", { onchange: ({ target }) => change(target.value) }, ...choices.map((each) => new Option(each)))];
    }
    if (type === "boolean") return [element("input", { type: "checkbox", onchange: ({ target }) => change(target.checked) })];
    if (type === "number" || type === "integer") return this.numberInputs(change);
    return [element("input", { type: "text", spellcheck: false, onchange: ({ target }) => change(parsed(target.value)) })];
  }

  numberInputs(change) {
    const { type, odd, anyOf: optional, minimum, exclusiveMinimum, maximum: max } = this.schema;
    const min = minimum ?? exclusiveMinimum + 0.01;
    const box = element("input", { type: "number", min, step: type === "number" ? "any" : odd ? 2 : 1 });
    box.onchange = () => change(box.value === "" ? null : box.valueAsNumber);
    if (optional) box.placeholder = "auto";
    if (optional || max === undefined) return [box];
    if (type === "integer") {
      this.position = (value) => value;
      return [box, element("input", { type: "range", min, max, step: box.step, oninput: ({ target }) => change(target.valueAsNumber) })];
    }
    // Where the usual value lies near the bottom of the range, most of the travel goes to that end.
    const bend = min >= 0 && max > 1 && this.schema.default < min + (max - min) / 4 ? 3 : 1;
    this.position = (value) => SLIDER_STEPS * ((value - min) / (max - min)) ** (1 / bend);
    const slider = element("input", { type: "range", min: 0, max: SLIDER_STEPS, step: 5 });
    slider.oninput = () => change(Number((min + (max - min) * (slider.value / SLIDER_STEPS) ** bend).toFixed(2)));
    return [box, slider];
  }

  /** `section` holds this setting and its neighbours. */
  show(section, isChanged) {
    const value = section[this.path.at(-1)];
    const [main, slider] = this.inputs;
    const chosen = [section.method, section.target, section.space];
    this.root.hidden = this.needs.length > 0 && !this.needs.some((choice) => chosen.includes(choice));
    this.root.classList.toggle("changed", isChanged);
    const text = Array.isArray(value) ? JSON.stringify(value).replaceAll(",", ", ") : String(value ?? "");
    const beingTyped = main === document.activeElement && text === this.shown && ["text", "number"].includes(main.type);
    if (main.type === "checkbox") main.checked = value;
    else if (!beingTyped) main.value = text;
    if (slider && slider !== document.activeElement) slider.value = this.position(value);
    if (slider) slider.ariaValueText = text;
    this.shown = text;
  }
}

/** What is not JSON is sent as it is, and the daemon says what is wrong with it. */
function parsed(text) {
  try {
    return text.trim() ? JSON.parse(text) : null;
  } catch {
    return text;
  }
}
