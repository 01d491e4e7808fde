// @ts-check
// Keeps the page fresh, keeps what was typed, and adds copying, printing, arrow keys and the picker.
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
  return isSelected || region.querySelector("details[open], :active, input:focus, .unsaved") !== null;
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

/** @typedef {HTMLInputElement | HTMLTextAreaElement | HTMLSelectElement} Field */

/**
 * @param {HTMLFormElement} form
 * @returns {Field[]}
 */
function fieldsOf(form) {
  const all = form.querySelectorAll("input[name]:not([type=hidden]), textarea, select");
  return /** @type {Field[]} */ ([...all]);
}

/**
 * @param {Field} field
 * @returns {field is HTMLInputElement}
 */
const isBox = (field) => field.type === "checkbox";

/**
 * @param {Field} field
 * @returns {boolean}
 */
function isEdited(field) {
  if (isBox(field)) return field.checked !== field.defaultChecked;
  if (!(field instanceof HTMLSelectElement)) return field.value !== field.defaultValue;
  return field.selectedIndex !== Math.max(0, [...field.options].findIndex((it) => it.defaultSelected));
}

/**
 * Says of a form that saves settings whether it has edits.
 * @param {HTMLFormElement} form
 * @returns {void}
 */
function markEdits(form) {
  const isUnsaved = fieldsOf(form).some(isEdited);
  form.classList.toggle("unsaved", isUnsaved);
  form.querySelector(".if-unsaved")?.toggleAttribute("hidden", !isUnsaved);
}

/**
 * Tells a form from the others on its page, also after a reload.
 * @param {HTMLFormElement} form
 * @returns {string}
 */
function nameOf(form) {
  const target = form.querySelector("[name=home], [name=device]")?.getAttribute("value");
  return [form.getAttribute("action"), target, fieldsOf(form)[0]?.name].join(" ");
}

/**
 * Sets the page's edits aside for the next load. Forms with secrets come back filled in instead.
 * @param {HTMLFormElement} sent
 * @returns {void}
 */
function stowEdits(sent) {
  const forms = [...document.forms].filter((it) => it.method === "post" && !it.hasAttribute("data-secret"));
  const edits = forms.flatMap((form) =>
    fieldsOf(form).filter(isEdited).map((it) => [nameOf(form), it.name, isBox(it) ? it.checked : it.value]),
  );
  sessionStorage.setItem("edits", JSON.stringify({ page: location.pathname, sent: nameOf(sent), edits }));
}

/**
 * Puts back the edits of the other forms, and after an error those of the one that was sent.
 * @returns {void}
 */
function restoreEdits() {
  const { page, sent, edits } = JSON.parse(sessionStorage.getItem("edits") ?? "{}");
  sessionStorage.removeItem("edits");
  const hasFailed = document.querySelector("#notice.bad") !== null;
  for (const [formName, name, value] of page === location.pathname ? edits : []) {
    const form = [...document.forms].find((it) => nameOf(it) === formName);
    const field = form && fieldsOf(form).find((it) => it.name === name);
    if (!form || !field || (formName === sent && !hasFailed)) continue;
    if (isBox(field)) field.checked = value;
    else field.value = value;
    form.closest("details")?.setAttribute("open", "");
    markEdits(form);
  }
}

/**
 * Has a person choose a folder for a field.
 * @param {HTMLInputElement} field
 * @returns {Promise<void>}
 */
async function pick(field) {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  dialog.setAttribute("aria-label", "Choose a folder");
  const show = async (/** @type {string} */ folder) => {
    const answer = await fetch(`pick?in=${encodeURIComponent(folder)}`, { headers: { "porch-refresh": "1" } });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    dialog.replaceChildren(...page.body.childNodes);
    if (!dialog.open) dialog.showModal();
    dialog.querySelector("h2")?.focus();
  };
  dialog.addEventListener("close", () => dialog.remove());
  dialog.addEventListener("click", ({ target }) => {
    const button = target instanceof Element ? target.closest("button") : null;
    const { into, choose, separator } = button?.dataset ?? {};
    if (into !== undefined) return void show(into);
    if (button) dialog.close();
    if (choose === undefined) return;
    const name = dialog.querySelector("input")?.value.trim();
    field.value = name ? `${choose}${choose.endsWith(separator ?? "") ? "" : separator}${name}` : choose;
    field.dispatchEvent(new Event("input", { bubbles: true }));
    if (field.hasAttribute("data-adds")) field.form?.requestSubmit();
  });
  await show(field.value);
}

addEventListener("click", ({ target }) => {
  const field = target instanceof HTMLElement && document.getElementById(target.dataset.picks ?? "");
  if (field instanceof HTMLInputElement) pick(field);
});
addEventListener("keydown", (event) => {
  const isTyping = event.target instanceof Element && event.target.closest("input, textarea, select, pre, dialog");
  const link = document.querySelector(`a[data-key="${CSS.escape(event.key)}"]`);
  if (link instanceof HTMLElement && !isTyping && !event.altKey && !event.ctrlKey && !event.metaKey) link.click();
});
addEventListener("input", ({ target }) => {
  const form = target instanceof Element ? target.closest("form") : null;
  if (form) markEdits(form);
});
addEventListener("submit", ({ target }) => {
  isSubmitting = true;
  if (target instanceof HTMLFormElement && target.method === "post") stowEdits(target);
});
addEventListener("pageshow", () => (isSubmitting = false));
restoreEdits();
document.getElementById("notice")?.focus();
if (document.querySelector("[data-live]")) setTimeout(keepFresh, REFRESH_MS);
