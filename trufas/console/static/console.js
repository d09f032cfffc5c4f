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
}

// A second press while the first is on its way would send the form twice.
let sending = false;
addEventListener("pageshow", () => (sending = false));
addEventListener("submit", (event) => {
  if (event.target.method !== "post") return;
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

// A key presses the control that names it in data-key: the selected row's, or else the page's.
addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
  if (event.target.matches("input, textarea, select")) {
    if (event.key === "Escape") event.target.blur();
    return;
  }
  if (event.key === "Enter" && event.target.matches("a, button, summary")) return;
  if ((event.key === "j" || event.key === "k") && step(event.key === "j" ? 1 : -1)) return;
  // A key that is held down must not decide one alarm after another.
  if (event.repeat) return;
  const named = all("[data-key]").filter((each) => each.dataset.key.split(" ").includes(event.key));
  const control = named.find((each) => selected?.contains(each)) ?? named.find((each) => !each.closest("[data-row]"));
  if (!control) return;
  event.preventDefault();
  if (control.matches("input, textarea")) control.focus();
  else control.click();
});
