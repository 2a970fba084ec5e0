// The form works without this. It holds the rating back until the samples are taken in, enlarges
// pictures, adds keys, and keeps the screen when the server can't be reached.
"use strict";

const all = (selector) => [...document.querySelectorAll(selector)];
const [form, scale, slider, viewer, view, hint, next] =
  ["form", "fieldset", "[type=range]", "dialog", ".view", "#hint", "#next"].map((one) => all(one)[0]);
const [players, pictures, radios] = ["audio, video", ".stage img", "[type=radio]"].map(all);
const ENOUGH_PLAYED = 0.9; // Browsers leave small gaps in what they count as played.
const MS_BETWEEN_DIGITS = 400; // A correction takes longer than this.
const MS_TO_WAIT = 20000;

// Taking the samples in

const awaited = new Set([...players, ...pictures.filter((one) => !one.complete)]);
const failed = new Set();
let lastPlayed;

function settle(words) {
  scale.disabled = next.disabled = awaited.size + failed.size > 0;
  const unplayed = players.filter((one) => awaited.has(one)).map((one) => one.dataset.name);
  if (failed.size) words = "A sample did not load. Reload the page, or press “It does not load”.";
  else if (unplayed.length) words ??= `Play ${new Intl.ListFormat("en").format(unplayed)} to the end, and then answer.`;
  else words = awaited.size ? "Loading…" : players.length ? `Now choose ${all(".pair")[0] ? "an answer" : "a rating"}.` : "";
  hint.textContent = words;
}

function fail(sample) {
  failed.add(sample);
  settle();
}

for (const player of players) {
  let soughtTo = 0;
  // A browser that can't decode the picture may still play the sound.
  const judgeLoading = () => (player.error || (player.readyState && player.videoWidth === 0)) && fail(player);
  judgeLoading();
  for (const kind of ["error", "loadeddata"]) player.addEventListener(kind, judgeLoading);
  player.addEventListener("seeking", () => (soughtTo = player.currentTime));
  player.addEventListener("play", () => {
    lastPlayed = player;
    for (const other of players) if (other !== player) other.pause();
  });
  player.addEventListener("ended", () => {
    // Older Safaris have not yet added the last stretch to `played`.
    let seconds = player.currentTime - soughtTo;
    for (let n = 0; n < player.played.length; n++)
      seconds += Math.max(0, Math.min(player.played.end(n), soughtTo) - player.played.start(n));
    if (seconds >= ENOUGH_PLAYED * player.currentTime) awaited.delete(player);
    settle(awaited.has(player) ? "Part of it was skipped. Please play it from the start." : undefined);
    if (player.muted || !player.volume) hint.append(" Its sound was off.");
  });
}

function playOrPause(focused) {
  const isUnfinished = (one) => players.includes(one) && !one.ended;
  const player = players.find((one) => !one.paused) ?? [focused, lastPlayed].find(isUnfinished) ??
    players.find((one) => awaited.has(one)) ?? players[(players.indexOf(lastPlayed) + 1) % players.length];
  player.paused ? player.play().catch(() => {}) : player.pause();
}

for (const picture of pictures) {
  const loaded = () => {
    // To fit the window's height, it would have to be a sliver.
    picture.classList.toggle("tall", picture.naturalHeight > 2 * picture.naturalWidth);
    if (awaited.delete(picture)) settle();
  };
  picture.addEventListener("load", loaded);
  picture.addEventListener("error", () => fail(picture));
  // An SVG may have no width and still be whole.
  if (picture.complete) picture.naturalWidth ? loaded() : picture.decode().catch(() => fail(picture));
  picture.parentElement.addEventListener("click", (event) => {
    event.preventDefault();
    const { left, top, width, height } = picture.getBoundingClientRect();
    enlarge(picture, ...(event.detail ? [(event.clientX - left) / width, (event.clientY - top) / height] : []));
  });
}
if (awaited.size) settle();

// Enlarging. All pictures get one width and one place, so that flipping shows what differs.

const copies = pictures.map((one) => Object.assign(new Image(), { src: one.src, alt: one.alt }));
const fullWidth = () => Math.max(...pictures.map((one) => one.naturalWidth || one.clientWidth));
let enlarged = 0;
let zoom = 1;

function enlarge(picture, x = 0.5, y = 0) {
  view.replaceChildren(...copies);
  viewer.showModal();
  flipTo(pictures.indexOf(picture));
  const fitting = Math.min(view.clientWidth, (view.clientHeight * picture.clientWidth) / picture.clientHeight);
  zoomTo(Math.ceil(Math.max(1.2 * picture.clientWidth, fitting / 2) / fullWidth()) || 1, x, y);
}

function flipTo(place) {
  enlarged = place % copies.length;
  copies.forEach((copy, n) => copy.classList.toggle("behind", n !== enlarged));
  all("#which")[0].textContent = pictures[enlarged].dataset.label;
}

function zoomTo(wanted, x, y) {
  x ??= (view.scrollLeft + view.clientWidth / 2) / view.scrollWidth;
  y ??= (view.scrollTop + view.clientHeight / 2) / view.scrollHeight;
  zoom = Math.min(Math.max(wanted, 1 / 16), 64);
  for (const copy of copies) copy.style.width = `${zoom * fullWidth()}px`;
  view.classList.toggle("pixels", zoom >= 2);
  view.scrollTo(x * view.scrollWidth - view.clientWidth / 2, y * view.scrollHeight - view.clientHeight / 2);
}

const tools = {
  flip: () => flipTo(enlarged + 1),
  smaller: () => zoomTo(zoom / 2),
  larger: () => zoomTo(zoom * 2),
  close: () => viewer.close(),
};
if (viewer) {
  for (const [id, tool] of Object.entries(tools)) document.getElementById(id).addEventListener("click", tool);
  document.getElementById("flip").hidden = pictures.length < 2;
  view.addEventListener("click", pictures.length > 1 ? tools.flip : tools.close);
}

// The slider. A swipe that starts on it, and turns out to scroll, leaves it as it was.

const untouched = form.elements.untouched;
function markSlider(isTouched = true) {
  untouched.disabled = isTouched;
  all("output")[0].value = isTouched ? slider.value : "";
}
if (slider) {
  let before;
  slider.addEventListener("pointerdown", () => (before = [slider.value, untouched.disabled]));
  slider.addEventListener("pointercancel", () => {
    slider.value = before[0];
    markSlider(before[1]);
  });
  for (const kind of ["input", "pointerup", "click"]) slider.addEventListener(kind, () => markSlider());
  slider.addEventListener("wheel", () => slider.blur(), { passive: true });
}

// Sending

let isSending = false;
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (isSending) return;
  const isSkip = event.submitter?.name === "broken";
  if (slider && !untouched.disabled && !isSkip) return void (hint.textContent = "Please move the slider first.");
  const body = new URLSearchParams(new FormData(form));
  if (isSkip) body.set("broken", "1");
  isSending = true;
  const here = location.pathname + location.search;
  const options = { method: "POST", body, redirect: "manual", signal: AbortSignal.timeout?.(MS_TO_WAIT) };
  const response = await fetch(here, options).catch(() => null);
  if (response?.type === "opaqueredirect") return location.replace(here);
  if (response && response.status < 500) {
    // The server has something to say. It is safe to send again, so the browser can show that.
    if (isSkip) form.append(Object.assign(document.createElement("input"), { type: "hidden", name: "broken" }));
    return form.submit();
  }
  isSending = false;
  hint.textContent = "The server did not answer, so this may not be saved. Check your connection, and press the button again.";
});

// Keys

let typed = { text: "", at: 0 };
function chosenBy(key, at) {
  const keyed = radios.filter((one) => one.dataset.keys?.split(" ").includes(key));
  if (key === "a") keyed.reverse(); // From the mildest, and a step further each time.
  if (radios[0]?.dataset.keys) return keyed[(keyed.findIndex((one) => one.checked) + 1) % keyed.length];
  if (!/^[-\d]$/.test(key)) return null;
  const before = typed.text === "-" || at - typed.at < MS_BETWEEN_DIGITS ? typed.text : "";
  const valued = (value) => radios.find((one) => one.value === value);
  const radio = valued(before + key) ?? valued(key) ?? (key === "0" ? valued("10") : null);
  typed = { text: radio?.value ?? key, at };
  return radio;
}

function actOn(key, event) {
  const { target, repeat } = event;
  const page = 0.85 * innerHeight;
  const scroll = { arrowup: -40, arrowdown: 40, pageup: -page, pagedown: page, home: -1e7, end: 1e7 }[key];
  const sideways = { arrowleft: -1, arrowright: 1 }[key];
  const hasOwnKeys = target.closest("button, summary, a");
  if (viewer?.open) return { f: tools.flip, "-": tools.smaller, "+": tools.larger, "=": tools.larger, z: tools.close }[key];
  if (scroll && scale.contains(target)) return () => scrollBy(0, scroll); // Or it would change the rating.
  if (key === " " && players.length && !hasOwnKeys) return () => repeat || playOrPause(target);
  if (key === "enter" && !hasOwnKeys) return () => repeat || next.click();
  if (key === "z" && viewer) return () => repeat || enlarge(pictures.find((one) => one.id === "sample") ?? pictures[0]);
  if (scale.disabled) return null;
  if (slider && sideways && target !== slider && !target.closest(".stage"))
    return () => (slider.stepUp(slider.dir === "rtl" ? -sideways : sideways), slider.focus(), markSlider());
  const radio = !repeat && chosenBy(key, event.timeStamp);
  return radio && (() => (radio.click(), radio.focus()));
}

// It runs before a player's own keys, which would undo what Space does here.
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  // On a keyboard with another script, a key counts as the Latin one in its place.
  const key = /^[\x20-\x7e]+$/.test(event.key) ? event.key : event.code.replace(/^Key|^Digit/, "");
  const act = actOn(key.toLowerCase(), event);
  if (!act) return;
  event.preventDefault();
  event.stopPropagation();
  act();
}, true);

history.scrollRestoration = "manual"; // Every screen has the same address, and starts at its top.
addEventListener("pageshow", (event) => event.persisted && location.reload()); // Back may bring an old one.
document.getElementById("keys").hidden = false;
