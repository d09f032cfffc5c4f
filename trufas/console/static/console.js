// Keys and small conveniences. Every page also works without them, but for its plots.
const all = (selector, within = document) => [...within.querySelectorAll(selector)];

document.getElementById("theme")?.addEventListener("click", () => {
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  localStorage.theme = root.dataset.theme = (root.dataset.theme ?? system) === "dark" ? "light" : "dark";
  dispatchEvent(new Event("themechange"));
});

for (const button of all("[data-opens]")) {
  button.addEventListener("click", () => document.getElementById(button.dataset.opens).showModal());
}
for (const control of all("[data-submits]")) {
  control.addEventListener("change", () => control.form.requestSubmit());
  // Back must not show this page's rows under the choice that led away from it.
  addEventListener("pageshow", () => control.form.reset());
}

// A page that shows a run going keeps up with it, unless someone is using the page.
const REFRESH_MS = 3000;
if (document.querySelector("[data-refreshes]")) {
  const timer = setInterval(() => document.querySelector("dialog[open], select:focus, details[open]") || location.reload(), REFRESH_MS);
  addEventListener("beforeunload", () => clearInterval(timer));
}

// The second click of a double click lands on the next page, where the same button means another star.
const DOUBLE_CLICK = { ms: 500, pixels: 4 };
addEventListener("click", (event) => {
  if (!event.detail || event.target.closest("button")?.form?.method !== "post") return;
  const [time, x, y] = JSON.parse(sessionStorage.clicked ?? "[0, 0, 0]");
  const isRepeat = Math.abs(Date.now() - time) < DOUBLE_CLICK.ms && Math.hypot(event.clientX - x, event.clientY - y) < DOUBLE_CLICK.pixels;
  if (event.detail > 1 || isRepeat) event.preventDefault();
  else sessionStorage.clicked = JSON.stringify([Date.now(), event.clientX, event.clientY]);
});

// A second press while the first is on its way would send the form twice.
let sending = false;
addEventListener("pageshow", () => (sending = false));
addEventListener("submit", (event) => {
  if (event.target.method !== "post" || event.target.action.endsWith("/sign-out")) return;
  const question = event.submitter?.dataset.confirm;
  if (sending || (question && !confirm(question))) return event.preventDefault();
  sending = true;
  setTimeout(() => (sending = false), 5000);
});

const rows = all("tr[data-row]");
let selected = null;

function select(row) {
  selected?.classList.remove("selected");
  selected = row;
  row.classList.add("selected");
  row.scrollIntoView({ block: "nearest" });
}

// Moves the selection, unless it is at that end of the page.
function step(by) {
  const row = rows[rows.indexOf(selected) + by];
  if (row) select(row);
  return Boolean(row);
}

if (rows.length) {
  select(rows.find((row) => `#${row.dataset.row}` === location.hash) ?? rows.at(location.hash === "#last" ? -1 : 0));
  for (const row of rows) row.addEventListener("click", () => select(row));
}

const ticks = all("[name=chosen][type=checkbox]");
const bulk = document.getElementById("bulk");

function countTicks() {
  const count = ticks.filter((each) => each.checked).length;
  bulk.querySelector("output").value = count;
  bulk.hidden = !count;
}

if (bulk) {
  document.getElementById("tick-all").addEventListener("change", (event) => ticks.forEach((each) => (each.checked = event.target.checked)));
  for (const name of ["change", "pageshow"]) addEventListener(name, countTicks);
  countTicks();
}

// The browser's own way back keeps what was typed into a form that was refused.
document.querySelector("[data-goes-back]")?.addEventListener("click", (event) => {
  if (history.length > 1) event.preventDefault(), history.back();
});

// A comment on an alarm waits in this tab through any other act, until a decision or a note has sent it.
const deciding = document.getElementById("deciding");
if (deciding) {
  const [key, boxes] = [deciding.dataset.draft, [deciding.comment, deciding.reason]];
  const keep = () => sessionStorage.setItem(key, JSON.stringify(boxes.map((each) => each.value)));
  deciding.addEventListener("input", keep);
  addEventListener("submit", (event) => {
    const isAskedAbout = deciding.period_days.value || deciding.epoch_bjd.value;
    if (event.target === deciding && !isAskedAbout) sessionStorage.removeItem(key);
  });
  const restore = () => JSON.parse(sessionStorage.getItem(key) ?? "[]").forEach((value, index) => (boxes[index].value ||= value));
  addEventListener("pageshow", (event) => event.persisted && (deciding.reset(), restore()));
  restore();
  if (deciding.comment.value) keep();
}
document.querySelector("form:has([name=meant])")?.addEventListener("submit", () => sessionStorage.removeItem(`alarm-${location.pathname.split("/").at(-1)}`));

// Letters that follow each other this closely are words that missed their box.
const TYPING_MS = 700;
let typedAt = -Infinity;
let armed = null;

function arm(control) {
  armed?.classList.remove("armed");
  armed = control;
  armed?.classList.add("armed");
}
addEventListener("pointerdown", () => arm(null));
addEventListener("pageshow", () => arm(null));

// A key presses the control that names it in data-key: the selected row's, or else the page's.
// One that decides only arms its button, which Enter then presses.
addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.key === "Shift" || document.querySelector("dialog[open]")) return;
  if (event.target.matches("input:not([type=checkbox]), textarea, select")) {
    if (event.key === "Escape") event.target.blur(), (typedAt = -Infinity);
    return;
  }
  const [waiting, typing] = [armed, event.timeStamp - typedAt < TYPING_MS];
  arm(null);
  if (event.key === "Enter" && waiting) return event.preventDefault(), waiting.click();
  if (event.key === "Enter" && event.target.matches("a, button, summary")) return;
  if (event.key.length === 1 && (typing || !"jkx".includes(event.key))) typedAt = event.timeStamp;
  if (event.key === "Escape") typedAt = -Infinity;
  if (typing) return;
  if ((event.key === "j" || event.key === "k") && step(event.key === "j" ? 1 : -1)) return;
  if (event.repeat) return;
  const named = all("[data-key]").filter((each) => each.dataset.key.split(" ").includes(event.key));
  const control = named.find((each) => selected?.contains(each)) ?? named.find((each) => !each.closest("[data-row]"));
  if (!control) return;
  event.preventDefault();
  if ("arms" in control.dataset) arm(control);
  else if (control.matches("input:not([type=checkbox]), textarea")) control.focus();
  else control.click();
});
