// Building the page. Text only ever goes in as text, never as markup.

const FAULT_REMEDIES = {
  frozen: "It keeps sending the same picture. Restart the camera.",
  blinded: "Most of its picture is blank. Check whether the lens is covered, or a lamp shines into it.",
  defocused: "Its picture is blurred. Clean the glass, and check the focus.",
  moved: "It shows something else than it used to. Check where it points.",
};

export const linkTo = (page, name) => `#${new URLSearchParams({ [page]: name })}`;

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const fromTemplate = (id) => document.getElementById(id).content.firstElementChild.cloneNode(true);

/** Leaves the same text alone, so that it stays selected and is not announced again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Fills in the state, figures and problem of a card or a page. With no `stream`, the daemon is gone. */
export function showStanding(root, stream) {
  const state = root.querySelector(".state");
  setText(state, (state.dataset.state = stream?.state ?? "unknown"));
  const dropped = Object.values(stream?.dropped ?? {}).reduce((sum, count) => sum + count, 0);
  const figures = stream?.state !== "live" ? [] : [
    `${stream.width}×${stream.height}`,
    `${stream.fps.toFixed(1)} fps`,
    `${Math.round(1000 * stream.latency_seconds)} ms delay`,
    ...(stream.measurements.scene ? [`scene: ${stream.measurements.scene}`] : []),
  ];
  setText(root.querySelector(".figures"), stream ? [...figures, `${dropped} dropped`].join(" · ") : "");
  const problems = [
    stream?.error,
    ...(stream?.faults ?? []).map((fault) => `The camera seems ${fault}`),
    ...Object.entries(stream?.outputs ?? {}).map(([name, output]) => output.error && `${name}: ${output.error}`),
  ];
  setText(root.querySelector(".problem"), problems.filter(Boolean).map(sentence).join(" · "));
  setText(root.querySelector(".remedy"), stream?.remedy ?? FAULT_REMEDIES[stream?.faults[0]] ?? "");
}

export function fitCanvas(canvas, width, height) {
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  return canvas.getContext("2d");
}
