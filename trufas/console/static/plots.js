// The pages of an alarm and of a star: their plots, and the trial of another ephemeris.
import { axis, dots, draw, explain, fetched, holder, line, otherSignals, palette, start } from "./drawing.js";
import { arrangeFolds, drawFolds } from "./folds.js";
import { drawHistory } from "./history.js";

const PERIOD_TICKS = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500];
const form = document.getElementById("refold");
const banner = document.getElementById("trial");
let stored = null;
let trial = {};
let asked = 0;

const pointer = (x, y, color) => ({ ...dots([x], [y], color, 9), hoverinfo: "skip", marker: { color, size: 9, symbol: "triangle-up" } });

async function drawPeriodogram({ periodogram, period_days, others }, colours) {
  const known = otherSignals(others, colours).filter((each) => each.period_days);
  const own = period_days ? [pointer(period_days, 0, colours.mark)] : [];
  const element = await draw("periodogram", colours, [line(periodogram.period_days, periodogram.snr, colours.accent), ...own, ...known.map((each) => pointer(each.period_days, 0, each.color))], {
    annotations: known.map(({ alarm_id, period_days: x, color }) => ({ x: Math.log10(x), y: 0, xshift: -9, yshift: 4, yanchor: "bottom", text: `alarm ${alarm_id}`, textangle: -90, showarrow: false, font: { color, size: 10 } })),
    xaxis: axis(colours, "period (d)", { type: "log", tickvals: PERIOD_TICKS }),
    yaxis: axis(colours, "S/N", { rangemode: "tozero" }),
    hovermode: "closest",
  });
  element.on("plotly_click", ({ points: [{ pointIndex }] }) => {
    // A finger misses a peak by a few points.
    const near = [...periodogram.snr.keys()].filter((row) => Math.abs(row - pointIndex) <= 3);
    refoldAt(periodogram.period_days[near.reduce((best, row) => (periodogram.snr[row] > periodogram.snr[best] ? row : best))]);
  });
}

async function drawTrufas({ trufas, period_days }, colours) {
  const periods = trufas.vote_periods_days;
  const stems = line(periods.flatMap((x) => [x, x, null]), trufas.vote_pct.flatMap((y) => [0, y, null]), colours.accent, { hoverinfo: "skip" });
  const own = line([periods[0], periods[0]], [0, trufas.vote_pct[0]], colours.mark, { mode: "lines+markers", marker: { size: [0, 8] }, line: { color: colours.mark, width: 2 } });
  const range = [Math.min(1, period_days, ...periods) / 1.2, Math.max(2 * period_days, ...periods) * 1.2].map(Math.log10);
  await draw("votes", colours, [stems, dots(periods, trufas.vote_pct, colours.accent, 5), own], {
    xaxis: axis(colours, "period (d)", { type: "log", range, tickvals: PERIOD_TICKS }),
    yaxis: axis(colours, "% of trials"),
  });
  await draw("recovered", colours, [line(trufas.days, trufas.power, colours.dots), line(trufas.days, trufas.recovered, colours.accent)], {
    xaxis: axis(colours, "days"),
    yaxis: axis(colours, "σ"),
  });
}

async function drawGrowth({ growth }, colours) {
  const symbol = growth.state.map((state) => (state === "active" ? "circle" : "circle-open"));
  const [first, last] = [Math.min(...growth.week), Math.max(...growth.week)];
  for (const name of ["period_days", "coincidence_pct", "a_over_sigma", "snr"]) {
    if (!document.getElementById(`plot-${name}`)) continue;
    const trace = line(growth.week, growth[name], colours.accent, { mode: "lines+markers", marker: { size: 6, symbol } });
    await draw(name, colours, [trace], {
      margin: { l: 30, r: 6, t: 8, b: 32 },
      xaxis: axis(colours, "week", { range: [first - 0.5, last + 0.5], dtick: Math.ceil((last - first + 1) / 6) }),
      yaxis: axis(colours, "", name === "period_days" ? {} : { rangemode: "tozero" }),
    });
  }
}

async function drawSignal(colours) {
  const plots = trial.fold ? { history: stored.history, periodogram: stored.periodogram, masks: stored.masks, others: stored.others, ...trial } : stored;
  for (const card of holder.querySelectorAll("[data-needs]")) card.hidden = !(plots[card.dataset.needs] ?? stored[card.dataset.needs]);
  if (plots.problem) return explain(plots.problem);
  arrangeFolds(plots);
  if (plots.fold) await drawFolds(plots, colours);
  await drawPeriodogram(plots, colours);
  await drawHistory(plots, colours);
}

// Tells the forms that keep a trial, or decide during one, which it is.
function noteTrial(given) {
  for (const input of document.querySelectorAll("[data-trial]")) input.value = new Map(given).get(input.name) ?? "";
}

// Shows the folds at the form's ephemeris. Nothing is stored until the second form keeps it.
async function refold() {
  const [address, mine, keeping] = [new URL(form.action), ++asked, banner.querySelector("form")];
  const given = [...new FormData(form)].map(([name, value]) => [name, value.trim()]);
  given.push(["origin_bjd", stored?.history?.origin_bjd ?? ""]);
  for (const [name, value] of given) address.searchParams.set(name, value);
  const answer = await fetched(address).catch((error) => ({ summary: `No fold: ${error.message}.` }));
  if (mine !== asked) return;
  trial = answer;
  banner.hidden = false;
  banner.querySelector("p").textContent = answer.summary;
  if (keeping) keeping.hidden = !answer.fold;
  noteTrial(answer.fold ? given : []);
  if (stored) await drawSignal(palette());
}

function refoldAt(period) {
  form.reset();
  form.period_days.value = Number(period).toPrecision(8);
  refold();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  refold();
});
for (const button of form.querySelectorAll("[data-period]")) button.addEventListener("click", () => refoldAt(button.dataset.period));
document.getElementById("drop-trial").addEventListener("click", () => {
  [trial, banner.hidden] = [{}, true];
  asked++;
  noteTrial([]);
  form.reset();
  drawSignal(palette());
});

await start([holder.dataset.plots], async (plots, colours) => {
  stored = plots;
  await drawSignal(colours);
  if (plots.trufas) await drawTrufas(plots, colours);
  if (plots.growth) document.getElementById("growth").hidden = plots.growth.week.length < 2;
  if (plots.growth?.week.length > 1) await drawGrowth(plots, colours);
});
