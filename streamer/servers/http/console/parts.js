// What inspection has found: the counts, and the last parts that failed.

import { element, setText } from "./common.js";
import { HOME } from "./daemon.js";

// Each measurement that is no length, and how its unit follows from that of lengths.
const UNITS = [[/^area$/, " UNIT²"], [/^angle$/, "°"], [/^(circularity|holes|level|count|share_\d)$/, ""], [/./, " UNIT"]];

export function showParts(root, path, inspection) {
  root.classList.toggle("inspecting", Boolean(inspection));
  if (!inspection) return;
  const { parts, shots, gaps, ready, recent_failures: failures } = inspection;
  const counts = { ...parts, gap: Object.values(gaps).reduce((sum, count) => sum + count, 0) };
  for (const [kind, count] of Object.entries(counts)) setText(root.querySelector(`.${kind}`), count.toLocaleString());
  setText(root.querySelector(".reasons"), Object.keys(gaps).join(", ").replaceAll("_", " "));
  setText(root.querySelector(".shots"), shots ? `Shots: ${shots.pass.toLocaleString()} passed, ${shots.fail.toLocaleString()} failed.` : "");
  setText(root.querySelector(".blind"), ready ? "" : "Not ready: a part that went by now would not be judged.");
  // Those already shown are kept, so that their pictures are fetched once.
  const list = root.querySelector(".failures");
  const shown = new Map([...list.children].map((item) => [item.key, item]));
  const items = failures.map((part) => shown.get(keyOf(part)) ?? itemFor(part, path));
  if (items[0] !== list.firstElementChild) list.replaceChildren(...items);
}

const keyOf = (part) => `${part.run}-${part.id}`;

function itemFor(part, path) {
  const picture = element("img", { src: `${HOME}console/${path}/failures/${part.id}?run=${part.run}`, alt: "" });
  const title = element("b", {}, `${part.event === "shot" ? "Shot " : ""}${part.id} · ${new Date(part.at).toLocaleTimeString()}`);
  return element("li", { key: keyOf(part) }, picture, title, element("span", { className: "quiet" }, withUnits(part)));
}

function withUnits({ explanation, unit }) {
  return explanation.replace(/(\w+) (\S+) is (below|above) ([^\s,]+)/g, (whole, name, value, side, limit) => {
    const shown = unit ? UNITS.find(([names]) => names.test(name))[1].replace("UNIT", unit) : "";
    return `${name.replaceAll("_", " ")} ${value}${shown} is ${side} ${limit}${shown}`;
  });
}
