// The form works without this. It adds keys, and holds the rating back until the sample is taken in.
"use strict";

const form = document.querySelector("form");
const scale = form.querySelector("fieldset");
const slider = form.querySelector("[type=range]");
const [sample, hint, next] = ["sample", "hint", "next"].map((id) => document.getElementById(id));
const plays = sample instanceof HTMLMediaElement;
// Browsers leave small gaps in what they count as played.
const ENOUGH_PLAYED = 0.9;
let sliderIsUntouched = Boolean(slider);
let sign = "";
let typed = { digit: "", at: 0 };
const MS_BETWEEN_DIGITS = 1500;

function allow(isAllowed, words) {
  scale.disabled = next.disabled = !isAllowed;
  hint.textContent = words;
}

function failed() {
  allow(false, "This sample did not load. Reload the page, or press “It does not load”.");
}

function judgePlaying() {
  let seconds = 0;
  for (let n = 0; n < sample.played.length; n++) seconds += sample.played.end(n) - sample.played.start(n);
  if (seconds >= ENOUGH_PLAYED * sample.duration) allow(true, "Now choose a rating.");
  else if (scale.disabled) allow(false, "Part of it was skipped. Please play it from the start.");
}

if (plays) {
  allow(false, "Play it to the end, and then rate it.");
  sample.addEventListener("ended", judgePlaying);
  if (sample.error) failed();
} else if (sample instanceof HTMLImageElement) {
  if (!sample.complete) allow(false, "Loading…");
  else if (!sample.naturalWidth) failed();
  sample.addEventListener("load", () => allow(true, ""));
}
sample.addEventListener("error", failed);

for (const kind of ["input", "click"]) {
  slider?.addEventListener(kind, () => {
    sliderIsUntouched = false;
    form.elements.untouched?.remove();
    form.querySelector("output").value = slider.value;
  });
}

form.addEventListener("submit", (event) => {
  if (sliderIsUntouched && event.submitter === next) {
    event.preventDefault();
    hint.textContent = "Please move the slider first.";
  }
});

function choose(digit) {
  const choice = (value) => form.querySelector(`[type=radio][value="${value}"]`);
  const before = Date.now() - typed.at < MS_BETWEEN_DIGITS ? typed.digit : "";
  typed = { digit: sign + digit, at: Date.now() };
  const radio = choice(before + sign + digit) ?? choice(sign + digit) ?? (digit === "0" ? choice(10) : null);
  radio?.click();
  radio?.focus();
}

// It runs before the player's own keys, which would undo what Space does here.
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const hasOwnKeys = event.target.closest("button, summary, a");
  if (event.key === " " && plays && !hasOwnKeys) {
    if (!event.repeat) sample.paused ? sample.play().catch(() => {}) : sample.pause();
  } else if (event.key === "Enter" && !hasOwnKeys) {
    if (!event.repeat) next.click();
  } else if (/^\d$/.test(event.key)) {
    choose(event.key);
  } else if (slider && !scale.disabled && event.key.startsWith("Arrow") && event.target !== slider) {
    slider.stepUp(/Up|Right/.test(event.key) ? 1 : -1);
    slider.focus();
    slider.click();
  } else {
    if (event.key !== "Shift") sign = event.key === "-" ? "-" : "";
    return;
  }
  sign = "";
  event.preventDefault();
  event.stopPropagation();
}, true);

// Back may bring up a screen that has been answered.
addEventListener("pageshow", (event) => event.persisted && location.reload());
document.getElementById("keys").hidden = false;
