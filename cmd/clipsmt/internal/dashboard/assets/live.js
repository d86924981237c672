"use strict";
// Keeps the page current by fetching it again and changing only what differs, so that focus,
// scrolling and open panels stay as they are. Text that is selected is not changed at all.

const main = document.querySelector("main");
const indicator = document.getElementById("status");
const pause = document.getElementById("pause");
let paused = false;
// heldBack says that the latest update left some selected text as it was.
let heldBack = false;
let query = location.search;

// goTo puts a query in the address, so that a copied link has it.
function goTo(next) {
  query = next;
  history.replaceState(null, "", (next || "./") + location.hash);
}

function holdsBack(node) {
  const selection = getSelection();
  const selected = node && !selection.isCollapsed && selection.containsNode(node, true);
  heldBack ||= selected;
  return selected;
}

const keyOf = (node) => node.id || node.dataset?.key || "";

function morph(old, next) {
  if (old.isEqualNode(next) || old.dataset?.still !== undefined) return;
  // Another link in the same place is another control, and must not inherit the focus.
  if (old.nodeName !== next.nodeName || !(old instanceof Element) || old.getAttribute("href") !== next.getAttribute("href")) {
    if (!holdsBack(old)) old.replaceWith(next);
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !next.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  morphChildren(old, [...next.childNodes]);
}

// morphChildren pairs the children that have keys by those, and the others in order. A row
// therefore stays the same element while others come and go above it.
function morphChildren(parent, wanted) {
  const keys = new Set(wanted.map(keyOf));
  let old = parent.firstChild;
  const drop = () => {
    const gone = old;
    old = old.nextSibling;
    if (holdsBack(gone)) gone.classList?.add("stale");
    else gone.remove();
  };
  for (const next of wanted) {
    while (old && keyOf(old) && !keys.has(keyOf(old))) drop();
    let match = old;
    while (match && keyOf(next) && keyOf(match) !== keyOf(next)) match = match.nextSibling;
    if (match && keyOf(match) === keyOf(next)) {
      while (old !== match) drop();
      old = match.nextSibling;
      morph(match, next);
    } else if (!(old?.previousSibling && getSelection().containsNode(old.previousSibling, true) && holdsBack(old))) {
      parent.insertBefore(next, old);
    }
  }
  while (old) drop();
}

// A screen reader announces every write to the status, so it gets only changes.
function show(state, text) {
  indicator.className = state;
  if (indicator.textContent !== text) indicator.textContent = text;
}

// update goes ahead during a pause only if the reader has asked for other contents.
async function update(asked) {
  const wanted = query, params = new URLSearchParams(query);
  params.delete("by"); // a breakdown reads every unit, so it is made only when the page is loaded
  try {
    // location.href may hold a password, which fetch refuses.
    const response = await fetch(`${location.origin}${location.pathname}?${params}`, { signal: AbortSignal.timeout(30000) });
    if (response.status === 401) return show("down", "Token refused: reload");
    const next = new DOMParser().parseFromString(await response.text(), "text/html");
    const nextStatus = next.getElementById("status");
    if (!nextStatus) throw new Error("not a dashboard page");
    if (wanted !== query || (paused && !asked)) return;
    heldBack = false;
    morph(main, next.querySelector("main"));
    document.title = next.title;
    keepRun();
    if (!paused) show(nextStatus.className, heldBack && nextStatus.className === "live" ? "Live, except the selection" : nextStatus.textContent);
  } catch {
    if (!paused) show("down", "Dashboard unreachable");
  }
}

// keepRun makes an address that names only a flag name its run too.
function keepRun() {
  if (main.dataset.address && !new URLSearchParams(query).has("started")) goTo(main.dataset.address);
}

async function loop() {
  if (!paused && !document.hidden) await update();
  setTimeout(loop, Number(document.body.dataset.refresh));
}

function filter(event) {
  event.preventDefault();
  const chosen = String(new URLSearchParams([...new FormData(document.getElementById("filter"))].filter(([, value]) => value)));
  goTo(chosen && "?" + chosen);
  update(true);
}

main.addEventListener("input", filter);
main.addEventListener("submit", filter);
document.body.classList.add("scripted");
pause.addEventListener("click", () => {
  paused = !paused;
  pause.textContent = paused ? "Resume updates" : "Pause updates";
  show("", paused ? "Not updating" : "Updating");
});
keepRun();
setTimeout(loop, Number(document.body.dataset.refresh));
