// Adding a camera, or changing one: find it, test it, save it.

import { element, fromTemplate, linkTo, sentence, setText } from "./common.js";
import { askJson, daemon } from "./daemon.js";

const PATIENCE_MS = 25000; // longer than the daemon gives a test
const MAKERS = {
  "Any, by ONVIF": "onvif://HOST",
  "Hikvision, Annke, HiLook": "rtsp://HOST/Streaming/Channels/101",
  "Dahua, Amcrest, Lorex, Imou": "rtsp://HOST/cam/realmonitor?channel=1&subtype=0",
  Reolink: "rtsp://HOST/h264Preview_01_main",
  Axis: "rtsp://HOST/axis-media/media.amp",
  "TP-Link Tapo, VIGI": "rtsp://HOST/stream1",
  Uniview: "rtsp://HOST/unicast/c1/s0/live",
  "Hanwha Wisenet": "rtsp://HOST/profile2/media.smp",
  Foscam: "rtsp://HOST/videoMain",
};

const isBare = (address) => !address.includes("/");
const asName = (text) => text.trim().replace(/[^\p{L}\p{M}\p{N}\u200c\u200d_.-]+/gu, "-").replace(/^[.-]+|-+$/g, "");
// A password that is pasted raw may hold a slash, but a port is followed by one.
const hasUser = (address) => /^\w+:\/\/[^/]*@/.test(address) || hasPassword(address);
const hasPassword = (address) => /^\w+:\/\/[^/:[]*:(?!\d+[/?]).*@/.test(address);
const send = (method, path, body, signal) => askJson(path, { method, body, signal, patienceMs: PATIENCE_MS });

export class CameraPage {
  /** `name` is that of the camera to change, or null for a new one. */
  constructor(name, state, signal) {
    this.root = fromTemplate("camera");
    const form = this.find("form");
    Object.assign(this, { name, form, fields: form.elements, path: `api/streams/${encodeURIComponent(name)}` });
    const { username, has_password: hasStoredPassword } = (name && state.logins[name]) || {};
    this.stored = { source: name && state.streams[name].source, username: username ?? "", hasPassword: Boolean(hasStoredPassword) };
    let number = 1;
    while (`camera${number}` in state.streams) number += 1;
    this.fields.maker.append(...Object.entries(MAKERS).map(([maker, pattern]) => new Option(maker, pattern)));
    this.fields.name.value = name ?? `camera${number}`;
    this.fields.source.value = this.stored.source;
    this.fields.username.value = this.stored.username;
    if (name) setText(this.find("h1"), `Change ${name}`);
    form.oninput = ({ target }) => this.showEdited(target === this.fields.name);
    form.onsubmit = (event) => {
      event.preventDefault();
      if (event.submitter === this.fields.save) this.whileBusy(() => this.save());
      else this.test();
    };
    this.find(".find").onclick = () => this.whileBusy(() => this.search());
    Object.assign(this.find(".remove"), { hidden: !name, onclick: () => this.whileBusy(() => this.remove()) });
    signal.addEventListener("abort", () => this.trial?.abort());
    this.showEdited();
  }

  find(selector) {
    return this.root.querySelector(selector);
  }

  update(state) {
    this.find(".off").hidden = state.edit_streams || !state.may_change;
  }

  get source() {
    const address = this.fields.source.value.trim();
    return address && isBare(address) ? this.fields.maker.value.replace("HOST", () => address) : address;
  }

  get newName() {
    return this.fields.name.value === this.name ? this.name : asName(this.fields.name.value);
  }

  /** Whether there is a stored password that nothing replaces. It goes when its user is emptied. */
  get keepsPassword() {
    const { username, password, forget } = this.fields;
    const losesUser = this.stored.username && !username.value && !hasUser(this.source);
    return this.stored.hasPassword && !(password.value || forget.checked || losesUser || hasPassword(this.source));
  }

  /** What is null stays as it is stored, or is taken from the address. */
  get camera() {
    const { source, stored, fields: { username, password } } = this;
    if (source !== stored.source && this.keepsPassword) throw new Error("password: The address has changed, so type the password again.");
    return {
      source: source === stored.source ? null : source,
      username: username.disabled ? null : username.value,
      password: this.keepsPassword || hasPassword(source) ? null : password.disabled ? "" : password.value,
    };
  }

  /** A test that is left is cancelled. A name has no bearing on it. */
  showEdited(isOnlyName = false) {
    const { source, newName, fields } = this;
    if (!isOnlyName) {
      if (this.trial) this.showTrial({}, "Not tested");
      this.trial?.abort();
      this.trial = null;
      this.prefer(fields.test);
    }
    this.showRefusal(null);
    this.find(".making").hidden = !isBare(fields.source.value);
    this.find(".forgetting").hidden = !this.stored.hasPassword;
    fields.username.disabled = hasUser(source);
    fields.password.disabled = hasPassword(source) || fields.forget.checked;
    fields.password.placeholder = !this.keepsPassword ? "" : source === this.stored.source ? "unchanged" : "type it again";
    const sentences = (...texts) => texts.filter(Boolean).join(" ");
    setText(this.find(".whole"), isBare(fields.source.value) && source ? `We will connect to ${source}` : "");
    setText(this.find(".pasted"), hasUser(source) ? `The ${hasPassword(source) ? "login" : "user"} in the address is used.` : "");
    setText(this.find(".naming"), sentences(
      newName && newName !== fields.name.value && `It will be called ${newName}, since its name is part of addresses.`,
      this.name && newName !== this.name && "It keeps its tuning, but recorders will need its new address.",
    ));
  }

  /** An error that begins with a field's name stands at that field. */
  showRefusal(error) {
    const [, field, rest] = error?.message.match(/^(source|username|password|name): (.*)$/s) ?? [];
    for (const place of this.form.querySelectorAll(".refusal")) {
      const input = this.fields[place.dataset.field];
      const isHere = Boolean(error) && place.dataset.field === field;
      setText(place, isHere ? sentence(rest ?? error.message) : "");
      if (input) input.ariaInvalid = isHere;
      if (isHere) input?.focus();
      if (isHere) place.scrollIntoView({ block: "nearest" });
    }
  }

  prefer(wanted) {
    for (const button of [this.fields.test, this.fields.save]) button.classList.toggle("primary", button === wanted);
  }

  /** The buttons stay enabled, so that the keyboard's focus is not lost. */
  async whileBusy(work) {
    if (this.form.ariaBusy === "true") return;
    this.form.ariaBusy = true;
    this.showRefusal(null);
    await work().catch((error) => this.showRefusal(error));
    this.form.ariaBusy = false;
  }

  async search() {
    setText(this.find(".found"), "Looking…");
    const { cameras, error } = await send("POST", "api/discover", {}).catch((refusal) => ({ error: refusal }));
    if (error) return setText(this.find(".found"), sentence(error.message));
    setText(this.find(".found"), cameras.length ? `Found ${cameras.length}. Choose one.` : "None answered. Type the address instead.");
    const choose = ({ source, name }) => {
      this.fields.source.value = source;
      if (!this.name && asName(name)) this.fields.name.value = asName(name);
      this.showEdited();
      this.fields.username.focus();
    };
    const buttonFor = (camera) => element(
      "button",
      { type: "button", onclick: () => choose(camera) },
      element("b", {}, [camera.name, camera.hardware].filter(Boolean).join(", ") || "A camera"),
      element("span", { className: "quiet" }, camera.source),
    );
    this.find(".finding ul").replaceChildren(...cameras.map((camera) => element("li", {}, buttonFor(camera))));
  }

  async test() {
    if (this.trial?.isRunning || !this.fields.source.reportValidity()) return;
    const trial = (this.trial = Object.assign(new AbortController(), { isRunning: true }));
    this.showRefusal(null);
    this.showTrial({}, "Connecting…");
    try {
      const found = await send("POST", "api/probe", { ...this.camera, name: this.name }, trial.signal);
      if (trial.signal.aborted) return;
      this.showTrial(found, "No picture");
      this.prefer(found.ok ? this.fields.save : this.fields.test);
      this.find(".trial").scrollIntoView({ block: "nearest" });
    } catch (error) {
      if (trial.signal.aborted) return;
      this.showTrial({}, "Not tested");
      this.showRefusal(error);
    }
    trial.isRunning = false;
  }

  showTrial({ ok, error, remedy, picture, width, height, fps }, placeholder) {
    Object.assign(this.find(".trial img"), { hidden: !ok }, ok && { src: picture });
    Object.assign(this.find(".waiting"), { hidden: ok, textContent: placeholder });
    const figures = [`${width}×${height}`, fps && `${Math.round(10 * fps) / 10} frames a second`].filter(Boolean).join(", ");
    const outcome = ok ? `It works: ${figures}.` : error ? sentence(error.replace(/^cannot \w+ \S+: /, "")) : "";
    Object.assign(this.find(".outcome"), { className: `outcome ${ok ? "good" : "bad"}`, textContent: outcome });
    setText(this.find(".remedy"), remedy ?? "");
  }

  async save() {
    const body = { ...this.camera, name: this.newName };
    const { name } = await (this.name ? send("PUT", this.path, body) : send("POST", "api/streams", body));
    await goTo(linkTo("stream", name));
  }

  async remove() {
    if (!confirm(`Remove ${this.name}? Recorders will lose its picture, and its tuning is forgotten.`)) return;
    await send("DELETE", this.path);
    await goTo("#all");
  }
}

/** After a change to the cameras, which the next page must already know of. */
async function goTo(hash) {
  await daemon.refresh();
  location.hash = hash;
}
