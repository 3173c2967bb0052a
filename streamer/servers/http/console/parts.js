// What inspection has found, and by what it judges: the counts, the recipe, teaching, and the last parts that failed.

import { element, sentence, setText } from "./common.js";
import { HOME, askJson, daemon } from "./daemon.js";

export class Parts {
  constructor(root, path) {
    Object.assign(this, { root, path, recipe: root.querySelector(".product select") });
    this.recipe.onchange = () => this.send("settings", "PATCH", { recipe: this.recipe.value });
    this.find(".teach").onclick = () => this.send("teaching", this.isTeaching ? "DELETE" : "POST");
  }

  find(selector) {
    return this.root.querySelector(`.parts ${selector}`);
  }

  async send(resource, method, body) {
    this.isSending = true;
    const error = await askJson(`api/${this.path}/${resource}`, { method, body }).then(() => "", ({ message }) => message);
    setText(this.find(".refusal"), sentence(error));
    this.isSending = false;
    await daemon.refresh();
  }

  show(inspection, mayChange) {
    this.root.classList.toggle("inspecting", Boolean(inspection));
    if (!inspection) return;
    const { parts, shots, gaps, ready, warning } = inspection;
    const counts = { ...parts, gap: Object.values(gaps).reduce((sum, count) => sum + count, 0) };
    for (const [kind, count] of Object.entries(counts)) setText(this.find(`.${kind}`), count.toLocaleString());
    setText(this.find(".reasons"), Object.keys(gaps).join(", ").replaceAll("_", " "));
    setText(this.find(".shots"), shots ? `Shots: ${shots.pass.toLocaleString()} passed, ${shots.fail.toLocaleString()} failed.` : "");
    setText(this.find(".blind"), ready ? "" : "Not ready: a part that went by now would not be judged.");
    setText(this.find(".overexposed"), warning ? `${sentence(warning)}.` : "");
    this.showRecipes(inspection, mayChange);
    this.showTeaching(inspection.teaching ?? {});
    this.showFailures(inspection.recent_failures);
  }

  showRecipes({ recipe, recipes }, mayChange) {
    const choices = Object.entries(recipes).map(([name, number]) => new Option(`${number} · ${name}`, name));
    const listed = JSON.stringify(recipes);
    if (listed !== this.listed) this.recipe.replaceChildren(...choices);
    this.listed = listed;
    this.recipe.parentElement.hidden = !choices.length;
    this.recipe.disabled = !mayChange;
    if (!this.isSending && this.recipe.value !== (recipe ?? "")) this.recipe.value = recipe ?? "";
  }

  showTeaching({ seen, of, summary, error }) {
    this.isTeaching = of !== undefined;
    setText(this.find(".teach"), this.isTeaching ? "Stop teaching" : "Teach from the next 20 parts");
    setText(this.find(".lesson"), this.isTeaching ? `Let only good parts by: ${seen} of ${of}.` : error ? `Nothing was taught: ${error}` : summary ?? "");
  }

  /** Those already shown are kept, so that their pictures are fetched once. */
  showFailures(failures) {
    const list = this.root.querySelector(".failures");
    const shown = new Map([...list.children].map((item) => [item.key, item]));
    const items = failures.map((part) => shown.get(keyOf(part)) ?? itemFor(part, this.path));
    if (items[0] !== list.firstElementChild) list.replaceChildren(...items);
  }
}

const keyOf = (part) => `${part.run}-${part.id}`;

function itemFor(part, path) {
  const href = `${HOME}console/${path}/failures/${part.id}?run=${part.run}`;
  const name = `${part.event === "shot" ? "Shot " : ""}${part.id}`;
  const picture = element("a", { href, target: "_blank", ariaLabel: `The picture of ${name}` }, element("img", { src: href, alt: "" }));
  const title = element("b", {}, `${name} · ${new Date(part.at).toLocaleTimeString()}`);
  return element("li", { key: keyOf(part) }, picture, title, element("span", { className: "quiet" }, part.caption));
}
