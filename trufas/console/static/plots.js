// Draws an alarm's plots from its /plots route. All traces are SVG, so no WebGL is needed.
const holder = document.querySelector("[data-plots]");
// More samples than this are drawn as one line, and as dots once a zoom leaves fewer in view.
const MAX_DOTS = 1500;
const STRIPS = 1000;
const GAP_DAYS = 0.1;
const CONFIG = { displayModeBar: false, responsive: true, showTips: false, doubleClick: "reset" };

function palette() {
  const probe = holder.appendChild(document.createElement("span"));
  const colours = {};
  for (const name of ["text", "muted", "line", "dots", "accent", "mark", "card"]) {
    probe.style.color = `var(--${name})`;
    colours[name] = getComputedStyle(probe).color;
  }
  probe.remove();
  return colours;
}

function axis(colours, title, more = {}) {
  return {
    title: { text: title, standoff: 4, font: { size: 11 } },
    gridcolor: colours.line,
    zeroline: false,
    ticks: "outside",
    ticklen: 3,
    tickcolor: colours.line,
    separatethousands: true,
    automargin: true,
    exponentformat: "none",
    ...more,
  };
}

async function draw(name, colours, traces, layout) {
  const element = document.getElementById(`plot-${name}`);
  const shared = {
    margin: { l: 46, r: 6, t: 8, b: 32 },
    font: { family: getComputedStyle(holder).fontFamily, size: 11, color: colours.muted },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    hoverlabel: { bgcolor: colours.card, bordercolor: colours.line, font: { color: colours.text } },
    showlegend: false,
    separators: ".\u202f",
  };
  await Plotly.newPlot(element, traces, { ...shared, ...layout }, CONFIG);
  // Keys stay responsive between one plot and the next.
  await new Promise((resolve) => setTimeout(resolve));
  return element;
}

const line = (x, y, color, more = {}) => ({ x, y, mode: "lines", line: { color, width: 1 }, hoverinfo: "x+y", ...more });
const dots = (x, y, color, size, more = {}) => ({ x, y, mode: "markers", marker: { color, size }, hoverinfo: "x+y", ...more });

function means(fold, color) {
  const error_y = { array: fold.err_ppm, color, thickness: 1, width: 0 };
  return dots(fold.x, fold.ppm, color, 5, { error_y });
}

function level(y, color) {
  return { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, width: 1, dash: "dot" } };
}

function band(half, fillcolor) {
  return { type: "rect", yref: "paper", x0: -half, x1: half, y0: 0, y1: 1, fillcolor, opacity: 0.09, line: { width: 0 }, layer: "below" };
}

// A range that holds nearly all values and the whole dip, so that one flare cannot flatten the rest.
function fluxRange(values, depth) {
  const sorted = Float64Array.from(values).sort();
  const cut = Math.floor(sorted.length / 1000);
  const [low, high] = [Math.min(sorted[cut] ?? 0, -depth), sorted.at(-1 - cut) ?? 0];
  return [low - 0.1 * (high - low), high + 0.1 * (high - low)];
}

// The lowest and highest of these rows in each strip of time, which looks the same as all of them at a
// tenth of the cost. The line breaks at each gap.
function envelope(history, rows, column, stripDays) {
  const [x, y] = [[], []];
  let last = null;
  for (const row of rows) {
    const [strip, value] = [Math.floor(history.days[row] / stripDays), history[column][row]];
    if (strip !== last) {
      if (last !== null && history.days[row] - x.at(-1) > Math.max(2 * stripDays, GAP_DAYS)) x.push(null), y.push(null);
      x.push(history.days[row], history.days[row]), y.push(value, value);
      last = strip;
    }
    y[y.length - 2] = Math.max(y.at(-2), value);
    y[y.length - 1] = Math.min(y.at(-1), value);
  }
  return [x, y];
}

function historyTraces(history, colours, [from, to]) {
  const rows = [...history.days.keys()].filter((row) => history.days[row] >= from && history.days[row] <= to);
  let next = 0;
  const inTransit = rows.filter((row) => {
    while (history.transit_days[next] + history.duration_days / 2 < history.days[row]) next++;
    return Math.abs(history.days[row] - history.transit_days[next]) <= history.duration_days / 2;
  });
  const trace = (some, column, color, yaxis) =>
    rows.length > MAX_DOTS
      ? line(...envelope(history, some, column, (to - from) / STRIPS), color, { yaxis, hoverinfo: "skip" })
      : dots(some.map((row) => history.days[row]), some.map((row) => history[column][row]), color, 3, { yaxis });
  const ticks = history.transit_days;
  return [
    trace(rows, "raw_ppm", colours.dots, "y2"),
    trace(inTransit, "raw_ppm", colours.mark, "y2"),
    trace(rows, "flat_ppm", colours.dots, "y"),
    trace(inTransit, "flat_ppm", colours.mark, "y"),
    { ...dots(ticks, ticks.map(() => 0), colours.mark, 7), yaxis: "y3", hoverinfo: "x", marker: { color: colours.mark, size: 7, symbol: "triangle-up" } },
  ];
}

async function drawHistory({ history, depth_ppm }, colours) {
  const margin = (history.days.at(-1) - history.days[0]) / 200;
  const whole = [history.days[0] - margin, history.days.at(-1) + margin];
  const element = await draw("history", colours, historyTraces(history, colours, whole), {
    xaxis: axis(colours, `BJD − ${history.origin_bjd}`, { range: [...whole], anchor: "y3" }),
    yaxis: axis(colours, "cleaned", { domain: [0.06, 0.6], range: fluxRange(history.flat_ppm, depth_ppm), fixedrange: true }),
    yaxis2: axis(colours, "raw", { domain: [0.64, 1], fixedrange: true }),
    yaxis3: { domain: [0, 0.06], visible: false, fixedrange: true },
  });
  element.on("plotly_relayout", () => {
    Plotly.react(element, historyTraces(history, colours, element.layout.xaxis.range), element.layout, CONFIG);
  });
}

async function drawFolds(plots, colours) {
  const { fold, depth_ppm } = plots;
  const hours = (title) => axis(colours, `hours from ${title}`);
  const transit = band(12 * plots.history.duration_days, colours.mark);
  const shapes = [transit, level(-depth_ppm, colours.muted)];
  await draw("fold", colours, [dots(fold.dots_x, fold.dots_ppm, colours.dots, 2.5, { hoverinfo: "skip" }), means(fold, colours.accent)], {
    xaxis: hours("mid-transit"),
    yaxis: axis(colours, "ppm", { range: fluxRange(fold.dots_ppm, depth_ppm) }),
    shapes,
  });
  if (!plots.odd) return;
  await draw("odd-even", colours, [means(plots.odd, colours.accent), means(plots.even, colours.mark)], {
    xaxis: hours("mid-transit"),
    yaxis: axis(colours, "ppm"),
    shapes,
  });
  await draw("secondary", colours, [means(plots.secondary, colours.accent)], {
    xaxis: hours("phase 0.5"),
    yaxis: axis(colours, "ppm"),
    // The transit's own depth keeps the scale honest: without it, noise would fill the panel.
    shapes,
  });
  await draw("orbit", colours, [dots(plots.orbit.x, plots.orbit.ppm, colours.accent, 3)], {
    xaxis: axis(colours, "phase", { range: [-0.25, 0.75], dtick: 0.25 }),
    yaxis: axis(colours, "ppm"),
  });
}

async function drawTrufas({ trufas, period_days }, colours) {
  const periods = trufas.vote_periods_days;
  const stems = line(periods.flatMap((x) => [x, x, null]), trufas.vote_pct.flatMap((y) => [0, y, null]), colours.accent, { hoverinfo: "skip" });
  const own = { ...dots([period_days], [0], colours.mark, 9), marker: { color: colours.mark, size: 9, symbol: "triangle-up" } };
  const range = [Math.min(1, period_days, ...periods) / 1.2, Math.max(2 * period_days, ...periods) * 1.2].map(Math.log10);
  await draw("votes", colours, [stems, dots(periods, trufas.vote_pct, colours.accent, 5), own], {
    xaxis: axis(colours, "period (d)", { type: "log", range, tickvals: [0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200] }),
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

function explain(problem) {
  const banner = document.getElementById("plot-problem");
  banner.textContent = problem;
  banner.hidden = false;
  for (const card of holder.querySelectorAll("[data-needs-history]")) card.hidden = true;
}

async function drawAll(plots) {
  const colours = palette();
  if (plots.problem) explain(plots.problem);
  if (plots.history) await drawHistory(plots, colours);
  if (plots.fold) await drawFolds(plots, colours);
  if (plots.trufas) await drawTrufas(plots, colours);
  await drawGrowth(plots, colours);
  holder.dataset.drawn = "";
}

try {
  // The numbers are on their way while the browser reads Plotly.
  const [response] = await Promise.all([fetch(holder.dataset.plots), import(holder.dataset.plotly)]);
  const plots = await response.json();
  if (!response.ok) throw new Error(plots.detail);
  await drawAll(plots);
  addEventListener("themechange", () => drawAll(plots));
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => drawAll(plots));
} catch (error) {
  explain(`The plots could not be drawn: ${error.message}`);
}
