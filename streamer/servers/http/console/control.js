// One setting's control, made from its JSON Schema. A new setting needs no code here.

import { element, sentence, setText } from "./common.js";

const SLIDER_STEPS = 1000;
const UNBOUNDED = 1e30; // the open end of a range, as the daemon writes it

export const wordsFor = (key) => key[0].toUpperCase() + key.slice(1).replaceAll("_", " ");

/** What every control has: a way back, and the place where its error stands. */
export class Marks {
  constructor(changes, id, name) {
    Object.assign(this, { changes, id, name });
    this.undo = element("button", { type: "button", className: "undo changing" }, "↺");
    this.error = element("p", { className: "refusal", id: `${id}.error`, role: "alert" });
  }

  show(root, inputs, key, isList) {
    const wayBack = this.changes.wayBack(this.id, key, isList);
    const error = this.changes.errors.get(this.id) ?? "";
    const isNews = error && error !== this.error.textContent;
    root.classList.toggle("changed", Boolean(wayBack));
    this.undo.onclick = wayBack?.go;
    this.undo.title = this.undo.ariaLabel = `${wayBack?.name ?? "Undo the change"}: ${this.name}`;
    setText(this.error, error);
    for (const input of inputs) input.ariaInvalid = Boolean(this.changes.drafts.get(this.id)?.isRefused);
    if (isNews) this.error.scrollIntoView({ block: "nearest" });
  }
}

export class Control {
  constructor(key, schema, changes) {
    const name = wordsFor(key.split(".").at(-1));
    Object.assign(this, { key, name, changes, isOptional: Boolean(schema.anyOf), marks: new Marks(changes, key, name) });
    this.schema = { ...schema, ...schema.anyOf?.find((option) => option.type !== "null") };
    this.isList = schema.default?.length === 0 && this.schema.items?.type === "array"; // of boxes or polygons
    this.inputs = this.makeInputs();
    this.inputs[0].id = key;
    // A description that begins "For `clahe` and `ahe`:" says which choices the setting belongs to.
    const [, condition = "", meaning] = schema.description.match(/^(For [^:]*`[^:]*: )?(.*)$/s);
    this.needs = [...condition.matchAll(/`(\w+)`/g)].map((match) => match[1]);
    const help = element("small", { id: `${key}.help` }, sentence(meaning).replaceAll("`", ""));
    for (const input of this.inputs) input.setAttribute("aria-describedby", `${this.marks.error.id} ${help.id}`);
    const value = element("span", { className: "value" }, ...this.inputs);
    const parts = [element("label", { htmlFor: key }, name), value, this.marks.undo, this.slider, this.marks.error, help];
    this.root = element("div", { className: "control" }, ...parts.filter(Boolean));
    value.oninput = ({ target }) => {
      this.isBeingTyped = ["text", "number"].includes(target.type);
      if (this.isBeingTyped) changes.onchange();
    };
    value.addEventListener("focusout", ({ relatedTarget }) => this.inputs.includes(relatedTarget) || this.finishTyping());
    value.addEventListener("keydown", ({ key: pressed }) => pressed === "Enter" && this.finishTyping());
    // The two ends of a range are given together, or a belt would be judged by half a change.
    value.onchange = () => this.inputs.length === 1 && this.finishTyping();
  }

  makeInputs() {
    const { type, enum: choices, prefixItems: items } = this.schema;
    if (choices) {
      const onchange = ({ target }) => this.offer(target.value, true);
      return [element("select", { onchange }, ...choices.map((each) => new Option(each)))];
    }
    if (type === "boolean") return [element("input", { type: "checkbox", onchange: ({ target }) => this.offer(target.checked) })];
    if (type === "number" || type === "integer") return [this.numberInput()];
    if (items?.length !== 2) return [element("input", { type: "text", spellcheck: false })];
    const ends = this.isOptional ? ["from", "to"] : ["first", "second"];
    return ends.map((end) => element("input", { type: "number", step: "any", placeholder: end, ariaLabel: `${this.name}, ${end}` }));
  }

  numberInput() {
    const { type, odd, minimum, exclusiveMinimum, maximum: max } = this.schema;
    const min = minimum ?? exclusiveMinimum + 0.01;
    const box = element("input", { type: "number", min, step: type === "number" ? "any" : odd ? 2 : 1 });
    if (this.isOptional) box.placeholder = "auto";
    if (this.isOptional || max === undefined) return box;
    // Where the usual value lies near the bottom of the range, most of the travel goes to that end.
    const bend = min >= 0 && max > 1 && this.schema.default < min + (max - min) / 4 ? 3 : 1;
    const isWhole = type === "integer";
    this.positionOf = (value) => (isWhole ? value : SLIDER_STEPS * (Math.max(value - min, 0) / (max - min)) ** (1 / bend));
    this.valueAt = (position) => (isWhole ? position : Number((min + (max - min) * (position / SLIDER_STEPS) ** bend).toFixed(2)));
    const range = isWhole ? { min, max, step: box.step } : { min: 0, max: SLIDER_STEPS, step: 5 };
    this.slider = element("input", { type: "range", ...range, id: `${this.key}.slider`, ariaLabel: this.name });
    this.slider.oninput = () => this.offer(this.valueAt(this.slider.valueAsNumber));
    return box;
  }

  offer(value, stays) {
    this.changes.offer(this.key, { [this.key]: value }, stays);
  }

  finishTyping() {
    if (!this.isBeingTyped) return;
    this.isBeingTyped = false;
    if (this.inputs.some((input) => input.validity.badInput)) this.changes.refuse(this.key, "That is not a number.");
    else if (this.inputs.some((input) => input.value.trim())) this.offer(this.typed, true);
    else this.offer(this.isOptional || this.isList ? this.changes.asChange(this.key, []) : null, true);
  }

  get typed() {
    if (this.inputs[0].type === "text") return parsed(this.inputs[0].value);
    const openEnds = this.isOptional ? [-UNBOUNDED, UNBOUNDED] : [null, null];
    const numbers = this.inputs.map((input, end) => (input.value === "" ? openEnds[end] : input.valueAsNumber));
    return numbers.length === 1 ? numbers[0] : numbers;
  }

  show() {
    const { key, changes, inputs, slider } = this;
    const chosen = ["method", "target", "space"].map((neighbour) => changes.value(key.replace(/\w+$/, neighbour), true));
    this.root.hidden = this.needs.length > 0 && !this.needs.some((choice) => chosen.includes(choice));
    if (this.root.hidden) changes.discard(key);
    this.marks.show(this.root, inputs, key, this.isList);
    const value = changes.value(key);
    // Neighbouring positions can have one value, and the keyboard must be able to pass them.
    if (slider && (slider !== document.activeElement || this.valueAt(slider.valueAsNumber) !== value)) slider.value = this.positionOf(value);
    if (slider) slider.ariaValueText = String(value);
    if (this.isBeingTyped || changes.drafts.get(key)?.stays || changes.drafts.get(key)?.isRefused) return;
    if (inputs[0].type === "checkbox") inputs[0].checked = value;
    else inputs.forEach((input, end) => setValue(input, inputs.length === 1 ? value : value?.[end]));
  }
}

/** Leaves the same text alone, so that the caret stays where it is. */
function setValue(input, value) {
  const text = Array.isArray(value) ? JSON.stringify(value).replaceAll(",", ", ") : Math.abs(value) >= UNBOUNDED ? "" : String(value ?? "");
  if (input.value !== text || input.validity.badInput) input.value = text;
}

/** A list may lack its brackets. What is not JSON is sent as it is, and the daemon says what is wrong with it. */
function parsed(text) {
  for (const json of [text, `[${text}]`]) {
    try {
      return JSON.parse(json);
    } catch {
      continue;
    }
  }
  return text;
}
