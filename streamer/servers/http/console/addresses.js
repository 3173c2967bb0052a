// The addresses that a recorder needs, each with a button that copies it.

import { HOME, element, pause, setText } from "./common.js";

const isLoopback = (host) => /^(127\.|localhost$|\[?::1\]?$)/.test(host);

export function showAddresses(root, name, { rtsp, needs_login: needsLogin }) {
  const path = encodeURIComponent(name);
  const host = rtsp && (["0.0.0.0", "::"].includes(rtsp.host) ? location.hostname : rtsp.host.includes(":") ? `[${rtsp.host}]` : rtsp.host);
  const video = rtsp && `${rtsp.scheme}://${host}:${rtsp.port}/${path}`;
  const addresses = {
    ...(video && { Main: video, Sub: `${video}/sub`, Original: `${video}/original` }),
    Snapshot: `${HOME}streams/${path}/snapshot.jpg`,
  };
  const notes = [
    !rtsp && "RTSP is off, or another program has its port; see rtsp.listen.",
    rtsp && isLoopback(rtsp.host) && "RTSP works only on the daemon's own machine. For a recorder elsewhere, start it with --network.",
    rtsp && !isLoopback(rtsp.host) && isLoopback(host) && "On another machine, use this machine's address in place of the one shown.",
    needsLogin && "Give the recorder this console's user and password too, or write them into the address: rtsp://USER:PASSWORD@…",
  ];
  setText(root.querySelector("p"), notes.filter(Boolean).join(" "));
  if (root.shown === (root.shown = JSON.stringify(addresses))) return;
  root.querySelector("ul").replaceChildren(...Object.entries(addresses).map(itemFor));
}

function itemFor([kind, address]) {
  const text = element("code", {}, ...address.split(/(?<=[^/:])(?=\/)/).flatMap((piece) => [element("wbr"), piece]));
  const button = element("button", { type: "button", ariaLabel: `Copy the ${kind.toLowerCase()} address`, ariaLive: "polite" }, "Copy");
  button.onclick = async () => {
    // navigator.clipboard exists only over HTTPS and on localhost.
    getSelection().selectAllChildren(text);
    button.textContent = document.execCommand("copy") ? "Copied" : "Press Ctrl-C";
    await pause(2000);
    button.textContent = "Copy";
  };
  return element("li", {}, element("b", {}, kind), text, button);
}
