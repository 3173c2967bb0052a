// A stream's tuning as the daemon has it, and what the user has given that the daemon has not taken.
// A key is a setting's dotted name. An id names the control at which a value was given, and so where its error stands.

import { sentence } from "./common.js";
import { Refusal, askJson, daemon, pause } from "./daemon.js";

const PAUSE_MS = 50; // between two changes, of which a slider makes far more
const ACTIONS = "actions"; // the id of Save and its neighbours
// An amount does nothing without a method, so the simple slider sets both, and both are taken back.
const COMPANIONS = { "sharpen.amount": ["sharpen.method", "unsharp"] };

const isTable = (value) => value?.constructor === Object;
const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);
const dotted = (table, prefix = "") =>
  Object.entries(table).flatMap(([key, value]) => (isTable(value) ? dotted(value, `${prefix}${key}.`) : [[prefix + key, value]]));
const withValue = (table, [key, ...rest], value) => ({ ...table, [key]: rest.length ? withValue(table?.[key], rest, value) : value });
const nested = (values) => Object.entries(values).reduce((table, [key, value]) => withValue(table, key.split("."), value), {});

export const canBeReset = (key) => !["privacy.masks", "recipe"].includes(key);

export class Changes {
  constructor(path, onchange) {
    Object.assign(this, { path, onchange, drafts: new Map(), errors: new Map(), sending: Promise.resolve() });
  }

  follow({ settings, configured, changes, saved, is_saved: isSaved, presets }) {
    for (const [name, table] of Object.entries({ settings, configured, changes, saved })) this[name] = Object.fromEntries(dotted(table));
    Object.assign(this, { isSaved, presets });
  }

  /** What is in force, or on its way. With `evenIfRefused`, whatever the user wants. */
  value(key, evenIfRefused = false) {
    const draft = [...this.drafts.values()].findLast(({ values, isRefused }) => key in values && (evenIfRefused || !isRefused));
    return draft?.values[key] ?? this.settings[key];
  }

  /** The id of a control that still shows a value which was refused. */
  get refused() {
    return [...this.drafts].find(([, draft]) => draft.isRefused)?.[0];
  }

  /** Gives the daemon `values` by their keys, in which null takes a change back. What `stays` is kept if it is refused. */
  offer(id, values, stays = false) {
    for (const each of this.errors.keys()) if (!this.drafts.has(each)) this.errors.delete(each);
    this.discard(id);
    this.drafts.set(id, { values, stays, isDue: true });
    this.sending = this.sending.then(() => this.send()).catch(reportError);
    this.onchange();
  }

  /** For what cannot even be sent. */
  refuse(id, error) {
    this.drafts.set(id, { values: {}, isRefused: true });
    this.errors.set(id, error);
    this.onchange();
  }

  discard(id) {
    this.drafts.delete(id);
    this.errors.delete(id);
  }

  /** A list as a change, which it is not if the config says the same. An empty list empties any setting. */
  asChange(key, list) {
    return isSame(list, this.configured[key] ?? []) ? null : list;
  }

  async send() {
    for (let due; (due = [...this.drafts].find(([, draft]) => draft.isDue)); ) {
      const [id, draft] = due;
      draft.isDue = false;
      const error = await this.request("settings", { method: "PATCH", body: nested(draft.values) });
      if (this.drafts.get(id) === draft) {
        this.discard(id);
        if (error) this.errors.set(id, explained(error, Object.keys(draft.values)));
        if (error?.status === 400 && draft.stays) this.drafts.set(id, { ...draft, isRefused: true });
      }
      // This may be just what another lacked, as counts are for the target `histogram`.
      if (!error) for (const other of this.drafts.values()) other.isDue ||= other.isRefused && other.stays;
      this.onchange();
      await pause(PAUSE_MS);
    }
  }

  /** Resolves to the `Refusal`, or to nothing once the state shows the result. */
  request(resource, options) {
    return askJson(`api/${this.path}/${resource}`, options).then(() => daemon.refresh(), (error) => error);
  }

  /** The `name` of a control's way back and the function `go`, or null if it has none. */
  wayBack(id, key, isList = false) {
    const to = (name, values) => ({ name, go: () => this.offer(id, values) });
    if (this.drafts.get(id)?.isRefused) return to("Discard what was refused", {});
    const { changes, saved, configured } = this;
    const list = this.value(key);
    if (isList && list.length > (configured[key]?.length ?? 0) && list.length >= (saved[key]?.length ?? 0)) {
      return to("Take the last one back", { [key]: this.asChange(key, list.slice(0, -1)) });
    }
    const [companion, value] = COMPANIONS[key] ?? [];
    const keys = companion && changes[companion] === value ? [key, companion] : [key];
    const target = isSame(changes[key], saved[key]) ? {} : saved;
    if (!(key in changes || key in saved)) return null;
    const name = key in target ? "Go back to the stored value" : "Undo the change";
    return to(name, Object.fromEntries(keys.map((each) => [each, target[each] ?? null])));
  }

  /** Puts these changes in the place of all others. */
  replaceAll(changes) {
    this.drafts.clear();
    const keys = Object.keys(this.settings).filter(canBeReset);
    this.offer(ACTIONS, Object.fromEntries(keys.map((key) => [key, changes[key] ?? null])));
  }

  /** Saves nothing while a refused value is in view, which would pass for saved. */
  async save() {
    await this.sending;
    const error = this.refused ? new Refusal(400, "Nothing was saved. Correct the marked field first.") : await this.request("tuning", { method: "POST" });
    this.errors.delete(ACTIONS);
    if (error) this.errors.set(ACTIONS, explained(error, []));
    this.onchange();
  }

  get errorOfActions() {
    return this.errors.get(ACTIONS) ?? "";
  }
}

/** At its field, an error need not begin with that field's name. */
function explained(error, keys) {
  if (!error.status) return "The daemon does not answer, so that was not done.";
  const [, place, rest] = error.message.match(/^([\w.]+): (.*)$/s) ?? [];
  return keys.some((key) => `${key}.`.startsWith(`${place}.`)) ? sentence(rest) : error.message;
}
