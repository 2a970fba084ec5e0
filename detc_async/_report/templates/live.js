const PAUSE = 2000, PATIENCE = 6000, GIVE_UP = 30000;
const MOMENT = /(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d) (?:UTC|\(UTC([+-]\d\d:\d\d)\))/g;
const FOCUSABLE = "a, summary, [tabindex]";
const byId = (id) => document.getElementById(id);
const inOwnZone = (date) => date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "long" });
let updatedAt = new Date();

// Only the browser knows its reader's zone, and the address by which a proxy let them in.
function localise(main) {
  for (const one of main.querySelectorAll(".times")) {
    one.textContent = one.textContent.replace(MOMENT, (_, day, time, offset) =>
      inOwnZone(new Date(`${day}T${time}${offset ?? "Z"}`)));
  }
  const base = new URL(".", location.origin + location.pathname);
  for (const one of main.querySelectorAll("[data-path]")) one.textContent = base + one.dataset.path;
  const isLocal = /^(localhost|127\.[\d.]+|0\.0\.0\.0|\[::1?\])$/.test(location.hostname);
  main.querySelector("#only-here")?.toggleAttribute("hidden", !isLocal);
}

function isSelected(node) {
  const selection = getSelection();
  return !selection.isCollapsed && selection.getRangeAt(0).intersectsNode(node);
}

const shapeOf = (node) => [...node.childNodes].map((one) => [one.nodeName, one.id, one.dataset?.key]).join();

// Changes only what differs, and nothing that is selected. Returns whether all is now up to date.
function update(old, fresh) {
  if (old.isEqualNode(fresh)) return true;
  if (old.nodeType === Node.ELEMENT_NODE && shapeOf(old) === shapeOf(fresh)) {
    for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
    const children = [...fresh.childNodes];
    return [...old.childNodes].map((child, place) => update(child, children[place])).every(Boolean);
  }
  if (isSelected(old)) return false;
  const focused = old.contains(document.activeElement) && document.activeElement;
  old.replaceWith(fresh);
  if (focused) {
    const isSame = (one) => (focused.id ? one.id === focused.id : one.isEqualNode(focused));
    [...fresh.querySelectorAll(FOCUSABLE)].find(isSame)?.focus({ preventScroll: true });
  }
  return true;
}

function warn(trouble) {
  const banner = byId("offline");
  const text = trouble ? `${banner.dataset[trouble]} These figures are from ${inOwnZone(updatedAt)}.` : "";
  if (banner.textContent !== text) banner.textContent = text;
  banner.hidden = !trouble;
}

async function fetchAndShow() {
  const response = await fetch(location.pathname, { signal: AbortSignal.timeout(GIVE_UP) });
  if (response.status === 401) return "refused";
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const main = page.querySelector("main:has(#verdict)");
  if (!main) return "failing";
  localise(main);
  for (const old of document.querySelectorAll("details")) {
    main.querySelector(`#${old.parentNode.id} > details`)?.toggleAttribute("open", old.open);
  }
  byId("held").hidden = update(document.querySelector("main"), main);
  document.title = page.title;
  updatedAt = new Date();
  return null;
}

async function refresh() {
  // A large study may be slow to answer, so the request goes on after the banner is up.
  const waiting = setTimeout(warn, PATIENCE, "silent");
  const trouble = await fetchAndShow().catch(() => "silent");
  clearTimeout(waiting);
  warn(trouble);
  setTimeout(refresh, PAUSE);
}

localise(document.querySelector("main"));
setTimeout(refresh, PAUSE);
