// The panel of controls, kept in step with the daemon's settings.

import { askJson, element, repeat, setText } from "./common.js";
import { Control, wordsFor } from "./control.js";
import { SimpleTuning } from "./simple.js";

const REFRESH_MS = 2000; // somebody else may be tuning too
const PREVIEWS_MS = 10000;
const DRAWN = {
  "statistics.region": "Draw the region",
  "statistics.ignore": "Draw a part to ignore",
  "inspect.region": "Draw where parts count",
  "inspect.line": "Draw the line",
  "inspect.mask": "Draw a polygon to inspect",
};
const LISTS = ["ignore", "mask"]; // what is drawn is added to these

const valueAt = (tables, path) => path.reduce((table, key) => table?.[key], tables);
const withValue = (table, [key, ...rest], value) => ({ ...table, [key]: rest.length ? withValue(table?.[key], rest, value) : value });

export class Tuning {
  constructor(form, path, regions, signal) {
    Object.assign(this, { form, path: `api/${path}`, regions, controls: [], groups: new Map(), unsent: null, turns: Promise.resolve() });
    form.onsubmit = (event) => event.preventDefault();
    form.querySelector(".reset").onclick = () => this.send("settings", "DELETE");
    form.querySelector(".save").onclick = () => this.send("tuning", "POST");
    this.simple = new SimpleTuning(form, path, (keys, value) => this.change(keys, value));
    repeat(signal, PREVIEWS_MS, () => this.simple.refreshPreviews());
    repeat(signal, REFRESH_MS, () => this.inTurn(() => this.refresh()));
  }

  /** One request at a time, so that an old answer never overtakes a new one. */
  inTurn(work) {
    const done = this.turns.then(work);
    this.turns = done.catch(() => {});
    return done;
  }

  /** A slider moves faster than the daemon answers, so changes are gathered while one is under way. */
  change(path, value) {
    const isFirst = !this.unsent;
    this.unsent = withValue(this.unsent, path, value);
    if (isFirst) this.send("settings", "PATCH");
  }

  send(resource, method) {
    return this.inTurn(async () => {
      const body = method === "PATCH" ? JSON.stringify(this.unsent) : undefined;
      if (body) this.unsent = null;
      const options = { method, body, headers: { "Content-Type": "application/json" } };
      const refusal = await askJson(`${this.path}/${resource}`, options).then(
        () => "",
        (error) => (error.status ? error.message : "The daemon does not answer, so that was not done."),
      );
      setText(this.form.querySelector(".refusal"), refusal);
      await this.refresh().catch(() => {});
    });
  }

  async refresh() {
    if (!this.controls.length) this.build(await askJson("api/schema"));
    const [settings, state] = await Promise.all([askJson(`${this.path}/settings`), askJson(`${this.path}/tuning`)]);
    this.settings = settings;
    for (const control of this.controls) {
      control.show(valueAt(settings, control.path.slice(0, -1)), valueAt(state.changes, control.path) !== undefined);
    }
    for (const [path, note] of this.groups) setText(note, valueAt(settings, path).method ?? "");
    this.regions.show(settings);
    this.simple.show(settings);
    const tuned = Object.keys(state.changes).length > 0;
    const standing = !state.saved ? "Not saved" : tuned ? "Saved" : "As configured";
    setText(this.form.querySelector(".saving"), state.read_only ? "This login may only look" : standing);
    this.form.querySelector(".save").disabled = state.saved;
    this.form.querySelector(".reset").disabled = !tuned;
    this.form.querySelector(".all").disabled = state.read_only;
  }

  build(schema) {
    const add = (path, property) => {
      this.controls.push(new Control(path, property, (value) => this.change(path, value)));
      const { root } = this.controls.at(-1);
      if (path.join(".") in DRAWN) root.append(this.drawingTool(path));
      return root;
    };
    const partsOf = ({ properties }, outer) => Object.entries(properties).filter(([key]) => !key.endsWith("_file")).map(([key, property]) => {
      const path = [...outer, key];
      if (!property.$ref) return add(path, property);
      this.groups.set(path, element("span", { className: "quiet" }));
      const summary = element("summary", {}, wordsFor(key), this.groups.get(path));
      const inner = partsOf(schema.$defs[property.$ref.split("/").at(-1)], path);
      return element("details", {}, summary, ...inner);
    });
    this.form.querySelector(".controls").replaceChildren(...partsOf(schema, []));
  }

  drawingTool(path) {
    const kind = path[1];
    const button = element("button", { type: "button" }, DRAWN[path.join(".")]);
    button.onclick = async () => {
      const drawn = this.regions.draw(kind);
      button.ariaPressed = true;
      const box = await drawn;
      button.ariaPressed = false;
      if (box) this.change(path, LISTS.includes(kind) ? [...valueAt(this.settings, path), box] : box);
    };
    return element("div", { className: "drawing-tools" }, button);
  }
}
