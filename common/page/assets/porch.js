// @ts-check
// Keeps the page fresh, and adds copying and printing. Everything else works without it.
"use strict";

const REFRESH_MS = 2000;
/** A gateway that takes longer than this is reported as not answering. */
const PATIENCE_MS = 15000;

/** Whether a form is on its way, whose answer is the next page. */
let isSubmitting = false;

/**
 * Whether replacing a region would take something from under the reader's hands.
 * @param {Element} region
 * @returns {boolean}
 */
function isInUse(region) {
  const selection = getSelection();
  const isSelected = !!selection && !selection.isCollapsed && selection.containsNode(region, true);
  return isSelected || region.querySelector("details[open], :active") !== null;
}

/**
 * Replaces a region's content, and keeps the keyboard's place in it.
 * @param {Element} region
 * @param {Element} fresh
 * @returns {void}
 */
function replace(region, fresh) {
  const stops = () => [...region.querySelectorAll("a, button, summary")];
  const place = stops().findIndex((stop) => stop === document.activeElement);
  region.replaceChildren(...fresh.childNodes);
  const stop = stops()[place];
  if (stop instanceof HTMLElement) stop.focus({ preventScroll: true });
}

/** @returns {Promise<void>} */
async function refresh() {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const answer = await fetch(location.href, { headers: { "porch-refresh": "1" }, signal });
  // Going elsewhere would cancel the form, whose work may be the very reason for the redirect.
  if (answer.redirected && !isSubmitting) return location.assign(answer.url);
  if (answer.redirected || !answer.ok) throw new Error(answer.statusText);
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  for (const region of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(region.id);
    if (fresh && !fresh.isEqualNode(region) && !isInUse(region)) replace(region, fresh);
  }
}

/** @returns {Promise<void>} */
async function keepFresh() {
  if (!document.hidden) {
    const isFresh = await refresh().then(() => true, () => false);
    document.getElementById("unreachable")?.toggleAttribute("hidden", isFresh || isSubmitting);
    document.body.classList.toggle("stale", !isFresh);
  }
  setTimeout(keepFresh, REFRESH_MS);
}

/**
 * Shows a button that needs this script, if the page has it.
 * @param {string} id
 * @param {(button: HTMLElement) => void} act
 * @returns {void}
 */
function offer(id, act) {
  const button = document.getElementById(id);
  button?.removeAttribute("hidden");
  button?.addEventListener("click", () => act(button));
}

offer("print", () => print());
offer("copy", (button) => {
  // The newer clipboard interface is missing over plain HTTP.
  getSelection()?.selectAllChildren(document.getElementById("code") ?? button);
  if (document.execCommand("copy")) button.textContent = "Copied";
});
addEventListener("submit", () => (isSubmitting = true));
addEventListener("pageshow", () => (isSubmitting = false));
document.getElementById("notice")?.focus();
if (document.querySelector("[data-live]")) setTimeout(keepFresh, REFRESH_MS);
