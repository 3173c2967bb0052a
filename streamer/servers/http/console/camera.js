// Adding a camera, or changing one: find it, test it, save it.

import { askJson, element, fromTemplate, linkTo, sentence, setText } from "./common.js";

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
const asName = (text) => text.trim().replace(/[^\p{L}\p{N}_.-]+/gu, "-").replace(/^[.-]+|-+$/g, "");
const send = (method, path, body) => askJson(path, { method, body: JSON.stringify(body) }, PATIENCE_MS);
const whyNot = (error) => (error.status ? sentence(error.message) : "The daemon does not answer.");

export class CameraPage {
  /** `name` is that of the camera to change, or null for a new one. */
  constructor(name, status, goTo) {
    this.root = fromTemplate("camera");
    const form = this.find("form");
    Object.assign(this, { name, goTo, form, fields: form.elements, stored: name && status.streams[name].source });
    this.path = `streams/${encodeURIComponent(name)}`;
    this.fields.maker.append(...Object.entries(MAKERS).map(([maker, pattern]) => new Option(maker, pattern)));
    let number = 1;
    while (`camera${number}` in status.streams) number += 1;
    this.fields.name.value = name ?? `camera${number}`;
    form.oninput = ({ target }) => (target === this.fields.name ? null : this.showUntested());
    form.onsubmit = (event) => {
      event.preventDefault();
      if (event.submitter === this.fields.save) this.whileBusy(() => this.save());
      else this.test();
    };
    this.find(".find").onclick = () => this.whileBusy(() => this.search());
    if (name) this.showStored();
    this.showUntested();
  }

  find(selector) {
    return this.root.querySelector(selector);
  }

  update(status) {
    this.find(".off").hidden = status.edit_streams;
    this.form.hidden = this.find(".trial").hidden = !status.edit_streams;
  }

  async showStored() {
    setText(this.find("h1"), `Change ${this.name}`);
    this.fields.source.value = this.stored;
    this.fields.name.readOnly = true;
    Object.assign(this.find(".remove"), { hidden: false, onclick: () => this.whileBusy(() => this.remove()) });
    const camera = await askJson(`console/${this.path}/camera`).catch(() => ({}));
    this.fields.username.value ||= camera.username ?? "";
    this.fields.password.placeholder = camera.has_password ? "unchanged" : "";
  }

  get source() {
    const address = this.fields.source.value.trim();
    return address && isBare(address) ? this.fields.maker.value.replace("HOST", () => address) : address;
  }

  /** What is left out stays as it is stored. The stored address is shown without its secrets. */
  get camera() {
    const { username, password } = this.fields;
    const isSame = this.source === this.stored;
    return { source: isSame ? null : this.source, username: username.value, password: password.value || (isSame ? null : "") };
  }

  showUntested() {
    if (this.trial) this.showTrial({}, "Not tested");
    this.trial = null;
    const bare = isBare(this.fields.source.value);
    this.find(".making").hidden = !bare;
    setText(this.find(".whole"), bare && this.source ? `We will connect to ${this.source}` : "");
    if (this.name && this.source !== this.stored && this.fields.password.placeholder) this.fields.password.placeholder = "type it again";
    this.prefer(this.fields.test);
  }

  prefer(wanted) {
    for (const button of [this.fields.test, this.fields.save]) button.classList.toggle("primary", button === wanted);
  }

  /** The buttons stay enabled, so that the keyboard's focus is not lost. */
  async whileBusy(work) {
    if (this.form.ariaBusy === "true") return;
    this.form.ariaBusy = true;
    setText(this.find(".refusal"), "");
    await work().catch((error) => setText(this.find(".refusal"), whyNot(error)));
    this.form.ariaBusy = false;
  }

  async search() {
    setText(this.find(".found"), "Looking…");
    const { cameras } = await send("POST", "api/discover", {}).finally(() => setText(this.find(".found"), ""));
    setText(this.find(".found"), cameras.length ? `Found ${cameras.length}. Choose one.` : "None answered. Type the address instead.");
    const choose = ({ source, name }) => {
      this.fields.source.value = source;
      if (!this.name && asName(name)) this.fields.name.value = asName(name);
      this.showUntested();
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
    if (this.trial || !this.fields.source.reportValidity()) return;
    const trial = (this.trial = {});
    setText(this.find(".refusal"), "");
    this.showTrial({}, "Connecting…");
    const found = await send("POST", "api/probe", { ...this.camera, name: this.name }).catch((error) => ({ error: whyNot(error) }));
    if (this.trial !== trial) return; // the form has been changed since
    this.trial = null;
    this.showTrial(found, "No picture");
    this.prefer(found.ok ? this.fields.save : this.fields.test);
    this.find(".trial").scrollIntoView({ block: "nearest" });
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
    const name = this.name ?? asName(this.fields.name.value);
    await (this.name ? send("PUT", `api/${this.path}`, this.camera) : send("POST", "api/streams", { ...this.camera, name }));
    await this.goTo(linkTo("stream", name));
  }

  async remove() {
    if (!confirm(`Remove ${this.name}? Recorders will lose its picture.`)) return;
    await send("DELETE", `api/${this.path}`);
    await this.goTo("#all");
  }
}
