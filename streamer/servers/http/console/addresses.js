// The addresses that a recorder needs, each with a button that copies it.

import { element, setText } from "./common.js";
import { HOME, pause } from "./daemon.js";

const isLoopback = (host) => /^(127\.|localhost$|\[?::1\]?$)/.test(host);

export function showAddresses(root, name, { rtsp, viewer, needs_login: needsLogin }) {
  const path = encodeURIComponent(name);
  const host = rtsp && (["0.0.0.0", "::"].includes(rtsp.host) ? location.hostname : rtsp.host.includes(":") ? `[${rtsp.host}]` : rtsp.host);
  const login = viewer.password ? `${encodeURIComponent(viewer.username)}:${encodeURIComponent(viewer.password)}@` : "";
  const video = rtsp && `${rtsp.scheme}://${login}${host}:${rtsp.port}/${path}`;
  const items = {
    ...(video && { Main: video, Sub: `${video}/sub`, Original: `${video}/original` }),
    Snapshot: `${HOME}streams/${path}/snapshot.jpg`,
    ...(login && { User: viewer.username, Password: viewer.password }),
  };
  const whose = viewer.username ? `the login of ${viewer.username}, which may only look` : "this console's login, or make one with auth.read_only";
  const notes = [
    !rtsp && "RTSP is off, or another program has its port; see rtsp.listen.",
    rtsp && isLoopback(rtsp.host) && "RTSP works only on the daemon's own machine. For a recorder elsewhere, start it with --network.",
    rtsp && !isLoopback(rtsp.host) && isLoopback(host) && "On another machine, use this machine's address in place of the one shown.",
    login && "This login is for recorders, and may only look.",
    needsLogin && !login && `Give the recorder ${whose}. It can be written into the address: rtsp://USER:PASSWORD@…`,
  ];
  setText(root.querySelector("p"), notes.filter(Boolean).join(" "));
  if (root.shown === (root.shown = JSON.stringify(items))) return;
  root.querySelector("ul").replaceChildren(...Object.entries(items).map(itemFor));
}

function itemFor([kind, address]) {
  const text = element("code", {}, ...address.split(/(?<=[^/:])(?=\/)|(?<=@)/).flatMap((piece) => [element("wbr"), piece]));
  const button = element("button", { type: "button", ariaLabel: `Copy the ${kind.toLowerCase()}${address.includes("://") ? " address" : ""}`, ariaLive: "polite" }, "Copy");
  button.onclick = async () => {
    // navigator.clipboard exists only over HTTPS and on localhost.
    getSelection().selectAllChildren(text);
    button.textContent = document.execCommand("copy") ? "Copied" : "Press Ctrl-C";
    await pause(2000);
    button.textContent = "Copy";
  };
  return element("li", {}, element("b", {}, kind), text, button);
}
