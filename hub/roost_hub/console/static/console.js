// Shared by every page: forms that keep their input on failure, copy buttons, and presence.
"use strict";

const visit = document.documentElement.dataset;
const { root } = visit;
const PRESENCE_INTERVAL_MS = 2000;
const PRESENCE_AT_ONCE = 100;
const edited = new Set();

const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

/** Throws an Error whose message is meant for the reader. */
async function ask(url, options = {}) {
  const headers = { "X-Console": "1", ...options.headers };
  const response = await fetch(url, { ...options, headers }).catch(() => {
    throw new Error("The hub cannot be reached. Try again in a moment.");
  });
  if (response.ok) return response;
  const type = response.headers.get("Content-Type") ?? "";
  if (type.includes("json")) throw new Error((await response.json()).message);
  throw new Error(type.includes("text/plain") ? await response.text() : `Error ${response.status}`);
}

function post(url, fields = [], headers = {}) {
  const body = new URLSearchParams(fields);
  body.set("form_token", visit.formToken);
  return ask(url, { method: "POST", body, headers });
}

/** Calls `work` with a form's URL and fields, and shows any error in the form. */
async function submit(event, work) {
  const form = event.target;
  const problem = form.querySelector(".problem");
  event.preventDefault();
  if (form.hasAttribute("aria-busy")) return;
  if (form.dataset.confirm && !confirm(form.dataset.confirm)) return;
  form.setAttribute("aria-busy", "true");
  problem.textContent = "";
  try {
    await work(form.action, new FormData(form, event.submitter));
  } catch (error) {
    problem.textContent = error.message;
  } finally {
    form.removeAttribute("aria-busy");
  }
}

/** Identifies a form within its page, in a way that survives a reload. */
const nameOf = (form) => `${form.action} ${form.elements.parent_id?.value ?? ""} ${[...form.elements].map((each) => each.name)}`;
const fieldsOf = (form) => [...form.querySelectorAll("input:not([type=hidden], [type=password]), textarea, select")];
const valuesOf = (form) => fieldsOf(form).map((each) => (each.type === "checkbox" ? each.checked : each.value));

/** Reloads the page, keeping the focus and what was typed in the other forms. */
function reloadAfter(sent) {
  const drafts = Object.fromEntries([...edited].map((form) => [nameOf(form), valuesOf(form)]));
  sessionStorage.setItem("unfinished", JSON.stringify({ drafts, focus: nameOf(sent) }));
  location.reload();
}

function restoreUnfinished() {
  const { drafts = {}, focus } = JSON.parse(sessionStorage.getItem("unfinished") ?? "{}");
  sessionStorage.removeItem("unfinished");
  for (const form of document.forms) {
    if (nameOf(form) === focus) form.querySelector("button").focus({ preventScroll: true });
    const values = drafts[nameOf(form)];
    if (!values) continue;
    fieldsOf(form).forEach((each, at) => (each[each.type === "checkbox" ? "checked" : "value"] = values[at]));
    form.closest("details")?.setAttribute("open", "");
    edited.add(form);
  }
}

/** Signing in changes the cookie, and with it the token. The account's other tabs get the new one. */
function shareFormToken() {
  const tabs = new BroadcastChannel(`${root}/${visit.user}`);
  tabs.onmessage = ({ data }) => (visit.formToken = data);
  tabs.postMessage(visit.formToken);
}

async function showAnswer(form, response) {
  const { into, done } = form.dataset;
  form.reset();
  edited.delete(form);
  if (into) {
    const place = document.getElementById(into);
    place.innerHTML = await response.text();
    place.tabIndex = -1;
    (place.querySelector("[data-copy]") ?? place).focus();
    return;
  }
  if (done) sessionStorage.setItem("toast", done);
  const destination = response.headers.get("X-Location");
  if (destination) location.assign(destination);
  else reloadAfter(form);
}

function toast(text) {
  const element = document.getElementById("toast");
  element.textContent = text;
  clearTimeout(toast.timer);
  toast.timer = setTimeout(() => (element.textContent = ""), 3000);
}

async function copy(element) {
  getSelection().selectAllChildren(element);
  try {
    await navigator.clipboard.writeText(element.textContent);
    toast("Copied");
  } catch {
    // Over plain http a page has no clipboard.
    toast(document.execCommand("copy") ? "Copied" : "Selected. Press Ctrl-C to copy.");
  }
}

async function refreshPresence(marks) {
  const ids = marks.map((mark) => mark.dataset.agent);
  const found = await (await ask(`${root}/presence?ids=${ids}`)).json();
  for (const mark of marks) {
    const online = found[mark.dataset.agent] === true;
    if (mark.dataset.online === String(online)) continue;
    mark.dataset.online = online;
    mark.textContent = online ? "Online" : "Offline";
  }
}

// Presence is polled: browsers allow six connections per host, too few for a stream per tab.
async function watchPresence() {
  for (;;) {
    await pause(PRESENCE_INTERVAL_MS);
    const marks = document.hidden ? [] : [...document.querySelectorAll(".presence[data-agent]")];
    while (marks.length) await refreshPresence(marks.splice(0, PRESENCE_AT_ONCE)).catch(() => {});
  }
}

function unfoldTarget() {
  const target = document.getElementById(location.hash.slice(1));
  if (target instanceof HTMLDetailsElement) target.open = true;
}

document.addEventListener("submit", (event) => {
  if (event.defaultPrevented || event.target.method !== "post") return;
  submit(event, async (url, fields) => showAnswer(event.target, await post(url, fields)));
});
document.addEventListener("click", (event) => {
  if (event.target.matches("[data-copy]")) copy(event.target.previousElementSibling);
});
document.addEventListener("input", ({ target }) => target.form && edited.add(target.form));
addEventListener("hashchange", unfoldTarget);

if (sessionStorage.getItem("toast")) toast(sessionStorage.getItem("toast"));
sessionStorage.removeItem("toast");
restoreUnfinished();
if (visit.user) shareFormToken();
unfoldTarget();
watchPresence();
