// Keeps a page current. The server renders everything; this fetches the page again when a job changes and
// patches the differences in, so focus, typed text, loaded pictures and open dialogs stay as they are.

const PAUSE_MS = 300;
const RECONNECT_MS = 5000;
const LEAVING_MS = 10000;
const live = document.querySelector("[data-live]");
const offline = document.getElementById("offline");

function localise(root) {
  const now = new Date();
  for (const element of root.querySelectorAll("time")) {
    const moment = new Date(element.dateTime);
    const dated = "long" in element.dataset || moment.toDateString() !== now.toDateString();
    element.textContent = moment.toLocaleString(undefined, { timeStyle: "short", dateStyle: dated ? "medium" : undefined });
    element.title = moment.toLocaleString(undefined, { dateStyle: "full", timeStyle: "long" });
  }
}

function patch(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const key = (node) => node.id || node.nodeName;
  const wanted = new Set([...fresh.children].map(key));
  for (const child of [...old.children]) if (!wanted.has(key(child))) child.remove();
  let next = old.firstChild;
  for (const child of [...fresh.childNodes]) {
    let match = next;
    while (child.id && match && match.id !== child.id) match = match.nextSibling;
    if (match && key(match) === key(child)) {
      while (next !== match) next = dropped(next);
      patch(match, child);
      next = match.nextSibling;
    } else {
      old.insertBefore(child, next);
    }
  }
  while (next) next = dropped(next);
}

function dropped(node) {
  const following = node.nextSibling;
  node.remove();
  return following;
}

// While a form is being answered, neither a second click nor a reload may overtake it.
let submitted = -Infinity;
const isLeaving = () => performance.now() - submitted < LEAVING_MS;

function onSubmit(event) {
  if (event.target.method !== "post") return;
  if (isLeaving()) event.preventDefault();
  else submitted = performance.now();
}

let stale = false;
let refreshing = false;

async function refresh() {
  stale = true;
  if (refreshing) return;
  refreshing = true;
  while (stale) {
    stale = false;
    const began = performance.now();
    try {
      const response = await fetch(location.href, { headers: { Accept: "text/html" } });
      if ([401, 404].includes(response.status) && !isLeaving()) location.reload();
      const fresh = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("[data-live]");
      if (fresh) {
        localise(fresh);
        patch(live, fresh);
      }
    } catch {
      // The event stream fails too, and says so.
    }
    // A busy receiver answers slowly, and is then asked less often.
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS + 4 * (performance.now() - began)));
  }
  refreshing = false;
}

let events;
let reconnecting;

// A hidden tab lets go of its stream, because a browser opens only six connections to one host.
function watch() {
  events?.close();
  clearTimeout(reconnecting);
  if (document.hidden) return;
  events = new EventSource("/api/events");
  events.onopen = () => {
    offline.hidden = true;
    refresh();
  };
  events.onmessage = ({ data }) => {
    const job = Number(live.dataset.job);
    if (!job || JSON.parse(data).jobs.includes(job)) refresh();
  };
  events.onerror = () => {
    events.close();
    reconnecting = setTimeout(() => {
      offline.hidden = false;
      refresh();
      watch();
    }, offline.hidden ? PAUSE_MS * 3 : RECONNECT_MS);
  };
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input")) return;
  const rows = [...document.querySelectorAll("a.fax")];
  const at = rows.indexOf(document.activeElement);
  const step = { j: 1, k: -1, ...(at >= 0 && { ArrowDown: 1, ArrowUp: -1 }) }[event.key];
  const target = event.key === "/" ? document.querySelector("[type=search]") : step && rows[Math.max(at + step, 0)];
  if (target) {
    event.preventDefault();
    target.focus();
  }
}

localise(document);
if (live) {
  const address = new URL(location);
  if (address.searchParams.has("done")) {
    address.searchParams.delete("done");
    history.replaceState(null, "", address);
  }
  document.getElementById(`page-${address.searchParams.get("page")}`)?.scrollIntoView();
  document.addEventListener("keydown", onKey);
  document.addEventListener("submit", onSubmit);
  window.addEventListener("pageshow", () => (submitted = -Infinity));
  document.addEventListener("visibilitychange", watch);
  watch();
}
