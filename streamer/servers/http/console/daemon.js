// Talking to the daemon, and the one state that every page shows, which comes from it.

const PATIENCE_MS = 5000;
const HEADERS = { "Content-Type": "application/json", "X-Requested-With": "streamer-console" };
// Without any login in the page's own address, which fetch refuses.
export const HOME = new URL(".", location.origin + location.pathname);

/** A request that failed. It has a `status` if the daemon answered. */
export class Refusal extends Error {
  constructor(status, text = "The daemon does not answer.") {
    super(text.trim());
    this.status = status;
  }
}

const underWay = new Set();
let [asked, answered] = [0, 0];

export const daemon = {
  state: null, // the last that is known
  trouble: null, // the `Refusal` that says why it may be out of date
  opened: "", // the stream whose tuning it is to hold
  onchange() {},

  get isLoggedOut() {
    return this.trouble?.status === 401;
  },

  /** Once this resolves, the state is at least as new as the call. */
  async refresh() {
    const number = ++asked;
    const answer = await askJson(`console/state?${new URLSearchParams({ stream: this.opened })}`).catch((error) => error);
    if (number < answered || this.isLoggedOut) return;
    answered = number;
    Object.assign(this, answer instanceof Error ? { trouble: answer } : { state: answer, trouble: null });
    this.onchange();
  },
};

/** Resolves to the answer's `headers` and `blob`, or rejects with a `Refusal`. */
export async function ask(path, { method, body, signal, patienceMs = PATIENCE_MS } = {}) {
  // Each try of an old password would count against the new one.
  if (daemon.isLoggedOut) throw daemon.trouble;
  if (signal?.aborted) throw new Refusal();
  const request = new AbortController();
  const abort = () => request.abort();
  const timer = setTimeout(abort, patienceMs);
  signal?.addEventListener("abort", abort);
  underWay.add(abort);
  try {
    const response = await fetch(new URL(path, HOME), { method, body: JSON.stringify(body), headers: HEADERS, signal: request.signal });
    if (response.ok) return { headers: response.headers, blob: await response.blob() };
    throw response.status === 401 ? logOut() : await refusalIn(response);
  } catch (error) {
    throw error instanceof Refusal ? error : new Refusal();
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abort);
    underWay.delete(abort);
  }
}

export const askJson = async (...given) => JSON.parse(await (await ask(...given)).blob.text());

async function refusalIn(response) {
  const type = response.headers.get("Content-Type") ?? "";
  if (type.includes("json")) return new Refusal(response.status, (await response.json()).error);
  return type.includes("text/plain") ? new Refusal(response.status, await response.text()) : new Refusal(); // a proxy's own page
}

function logOut() {
  daemon.trouble = new Refusal(401, "The login is no longer accepted.");
  for (const abort of underWay) abort();
  daemon.onchange();
  return daemon.trouble;
}

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Calls `step` again and again until `signal` aborts, whatever it throws. It rests while the tab is hidden. */
export async function repeat(signal, intervalMs, step) {
  while (!signal?.aborted && !daemon.isLoggedOut) {
    const rest = pause(document.hidden ? 500 : intervalMs);
    try {
      if (!document.hidden) await step();
    } catch (error) {
      if (!(error instanceof Refusal)) reportError(error);
      await pause(1000);
    }
    await rest;
  }
}
