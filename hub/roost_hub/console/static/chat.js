// Chat. A reply is always read from the start of its log, so a reload needs no state of its own.
"use strict";

const chat = document.getElementById("chat");
const turns = document.getElementById("turns");
const composer = chat.querySelector(".composer");
const field = composer.querySelector("textarea");
const stopButton = document.getElementById("stop");
const running = new Set();
const MOST_FAILURES = 15;

let requestId = null; // Kept until the text changes, so that a retry starts no second call.

const callUrl = (id) => `${root}${chat.dataset.path}/calls/${encodeURIComponent(id)}`;

function add(parent, tag, className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className }));
}

function keepingToTheEnd(change) {
  const wasAtEnd = turns.scrollHeight - turns.scrollTop - turns.clientHeight < 80;
  change();
  if (wasAtEnd) turns.scrollTop = turns.scrollHeight;
}

/** A stretch of the reply's text. The hub renders it, less often as it grows. */
class Prose {
  text = "";
  shown = "";
  rendering = null;

  constructor(reply) {
    this.element = add(reply, "div", "prose");
  }

  append({ delta }) {
    this.text += delta;
    this.rendering ??= this.render().finally(() => (this.rendering = null));
  }

  async render() {
    while (this.shown !== this.text) {
      const text = this.text;
      const html = await post(`${root}/markdown`, { text }).then((r) => r.text()).catch(() => null);
      keepingToTheEnd(() => {
        this.element.classList.toggle("as-written", html === null);
        if (html === null) this.element.textContent = text;
        else this.element.innerHTML = html;
      });
      this.shown = text;
      await pause(Math.min(80 + text.length / 40, 2000));
    }
  }
}

/** Thinking, status lines, or one tool call: collapsed, and always shown as plain text. */
class Activity {
  parts = {};

  constructor(reply, title) {
    this.element = add(reply, "details", "activity");
    add(this.element, "summary").textContent = title;
  }

  append({ kind, delta }) {
    if (!delta) return;
    this.parts[kind] ??= add(this.element, "pre");
    this.parts[kind].append(kind === "status" ? `${delta}\n` : delta);
  }
}

class Reply {
  blocks = [];
  unsettled = []; // The text since the last tool event, which a reset withdraws.
  tools = new Map();
  lastKind = null;

  constructor(element) {
    this.element = element;
    element.replaceChildren();
  }

  append(chunk) {
    if (chunk.kind === "reset") return this.withdrawText();
    if (chunk.kind?.startsWith("tool_")) this.settleText();
    const kind = chunk.kind?.startsWith("tool_") ? "tool" : (chunk.kind ?? "text");
    const isNew = kind !== this.lastKind || chunk.kind === "tool_start";
    let block = this.tools.get(chunk.tool_call_id);
    if (!block && isNew) {
      this.blocks.push(this.newBlock(kind, chunk));
      if (kind === "text") this.unsettled.push(this.blocks.at(-1));
      this.lastKind = kind;
    }
    block ??= this.blocks.at(-1);
    if (kind === "tool" && chunk.tool_call_id) this.tools.set(chunk.tool_call_id, block);
    block.append(chunk);
  }

  /** A tool event may add to an earlier block, so the text that follows it needs a new one. */
  settleText() {
    this.unsettled = [];
    if (this.lastKind === "text") this.lastKind = null;
  }

  withdrawText() {
    for (const block of this.unsettled) block.element.remove();
    this.blocks = this.blocks.filter((block) => !this.unsettled.includes(block));
    this.unsettled = [];
    this.lastKind = null;
  }

  newBlock(kind, chunk) {
    if (kind === "text") return new Prose(this.element);
    if (kind === "tool") return new Activity(this.element, `Tool: ${chunk.tool_name ?? "unnamed"}`);
    return new Activity(this.element, kind === "thinking" ? "Thinking" : "Status");
  }

  settled() {
    return Promise.all(this.blocks.map((block) => block.rendering));
  }
}

/** Calls `onChunk` once per chunk, across reconnections. Returns the final event. */
async function readCall(id, onChunk, onConnection) {
  let seen = 0;
  for (let failures = 0; failures < MOST_FAILURES; failures++) {
    const source = new EventSource(`${callUrl(id)}/events?vocabulary=call`);
    const ending = await new Promise((resolve) => {
      source.onopen = () => {
        failures = 0;
        onConnection(true);
      };
      source.onerror = () => {
        onConnection(false);
        // EventSource reconnects by itself, but gives up on a status such as 503.
        if (source.readyState === EventSource.CLOSED) resolve(null);
      };
      source.onmessage = ({ data, lastEventId }) => {
        const event = JSON.parse(data);
        if (event.type === "done" || event.type === "error") resolve(event);
        if (event.type !== "chunk" || Number(lastEventId) <= seen) return;
        seen = Number(lastEventId);
        onChunk(event);
      };
    });
    source.close();
    if (ending) return ending;
    await pause(2000);
  }
  return { type: "error", message: "The connection was lost. Reload the page to see the reply." };
}

async function readPage(address) {
  return new DOMParser().parseFromString(await (await ask(address)).text(), "text/html");
}

async function storedProse(id) {
  return (await readPage(location.pathname)).querySelector(`[data-call="${id}"] .prose`);
}

async function follow(turn) {
  const reply = new Reply(turn.querySelector(".reply"));
  const note = turn.querySelector(".ending");
  note.textContent = "";
  setStatus(turn, "running");
  const ending = await readCall(
    turn.dataset.call,
    (chunk) => keepingToTheEnd(() => reply.append(chunk)),
    (isUp) => keepingToTheEnd(() => (note.textContent = isUp ? "" : "Reconnecting…")),
  );
  await reply.settled();
  // An agent may give its whole answer as the `result` of its last frame, which no stream carries.
  const isSilent = ending.type === "done" && !reply.blocks.some((block) => block.text);
  const stored = isSilent && (await storedProse(turn.dataset.call).catch(() => null));
  keepingToTheEnd(() => {
    if (stored) reply.element.append(stored);
    note.textContent = ending.code === "cancelled" ? "Stopped." : (ending.message ?? "");
    setStatus(turn, ending.type === "done" ? "completed" : "failed");
  });
}

function setStatus(turn, status) {
  turn.dataset.status = status;
  turn.setAttribute("aria-busy", status === "running");
  if (status === "running") running.add(turn.dataset.call);
  else running.delete(turn.dataset.call);
  stopButton.hidden = !running.size;
  document.getElementById("send").hidden = running.size > 0;
}

async function send(url, fields) {
  requestId ??= crypto.getRandomValues(new Uint32Array(4)).join("-");
  const id = requestId;
  fields.set("request_id", id);
  const sent = await post(url, fields, { "X-Session-Key": chat.dataset.session });
  const address = sent.headers.get("X-Location");
  const page = await readPage(address);
  if (requestId === id) field.value = "";
  requestId = null;
  history.replaceState(null, "", address);
  chat.dataset.session = page.getElementById("chat").dataset.session;
  for (const part of ["#sessions nav", "#chat-head"]) {
    document.querySelector(part).replaceWith(page.querySelector(part));
  }
  turns.querySelector(".empty")?.remove();
  follow(turns.appendChild(page.querySelector(`[data-call="${id}"]`)));
  turns.scrollTop = turns.scrollHeight;
}

async function rate(url, fields, star) {
  await post(url, fields);
  star.setAttribute("aria-pressed", "true");
  star.closest("fieldset").disabled = true;
  toast("Rated");
}

composer.addEventListener("submit", (event) => submit(event, send));
turns.addEventListener("submit", (event) => submit(event, (...form) => rate(...form, event.submitter)));
field.addEventListener("input", () => (requestId = null));
field.addEventListener("keydown", (event) => {
  // Phones have no Shift+Enter for a new line, and input methods use Enter to confirm text.
  const isTyping = event.shiftKey || event.isComposing || matchMedia("(pointer: coarse)").matches;
  if (event.key !== "Enter" || isTyping) return;
  event.preventDefault();
  if (!running.size) composer.requestSubmit();
});
stopButton.addEventListener("click", () => {
  for (const id of running) post(`${callUrl(id)}/cancel`).catch((error) => toast(error.message));
  field.focus();
});

if (matchMedia("(max-width: 46rem)").matches) document.querySelector("#sessions details").open = false;
turns.querySelectorAll('[data-status="running"]').forEach(follow);
turns.scrollTop = turns.scrollHeight;
