"use strict";
// Keeps the page current by fetching it again and changing only what differs,
// so that focus, selection, scrolling and open panels stay as they are.

const indicator = document.getElementById("status");
const pause = document.getElementById("pause");
let paused = false;

function morph(old, next) {
  if (old.isEqualNode(next)) return;
  // Another link in the same place is another control, and must not inherit the focus.
  if (old.nodeName !== next.nodeName || !(old instanceof Element) ||
      old.getAttribute("href") !== next.getAttribute("href") || old.id !== next.id) {
    old.replaceWith(next);
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !next.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const olds = [...old.childNodes], nexts = [...next.childNodes];
  nexts.forEach((child, i) => (i < olds.length ? morph(olds[i], child) : old.append(child)));
  olds.slice(nexts.length).forEach((child) => child.remove());
}

// A screen reader announces every write to the status, so it gets only changes.
function show(state, text) {
  indicator.className = state;
  if (indicator.textContent !== text) indicator.textContent = text;
}

async function update() {
  try {
    // location.href may hold a password, which fetch refuses.
    const url = location.origin + location.pathname + location.search;
    const response = await fetch(url, { signal: AbortSignal.timeout(30000) });
    if (response.status === 401) return show("down", "Token refused: reload");
    const next = new DOMParser().parseFromString(await response.text(), "text/html");
    const nextStatus = next.getElementById("status");
    if (!nextStatus) throw new Error("not a dashboard page");
    if (paused) return;
    morph(document.querySelector("main"), next.querySelector("main"));
    document.title = next.title;
    show(nextStatus.className, nextStatus.textContent);
  } catch {
    if (!paused) show("down", "Dashboard unreachable");
  }
}

async function loop() {
  if (!paused && !document.hidden) await update();
  setTimeout(loop, Number(document.body.dataset.refresh));
}

pause.hidden = false;
pause.addEventListener("click", () => {
  paused = !paused;
  pause.textContent = paused ? "Resume updates" : "Pause updates";
  show("", paused ? "Not updating" : "Updating");
});
setTimeout(loop, Number(document.body.dataset.refresh));
