// A field's overview: its quality by week, and its map.
import { axis, dots, draw, hide, holder, line, plain, start } from "./drawing.js";

const TONES = { planet: "good", single_event: "accent", binary: "violet" };

async function drawQuality(rows, colours) {
  const ccds = [...new Set(rows.map((row) => row.ccd))];
  const tones = [colours.accent, colours.mark, colours.good, colours.violet, colours.bad, colours.muted];
  const last = rows.at(-1)?.week ?? 1;
  for (const [name, scale] of [["duty_cycle", 100], ["noise_ppm", 1]]) {
    const traces = ccds.map((ccd, index) => {
      const own = rows.filter((row) => row.ccd === ccd);
      const values = own.map((row) => (row[name] === null ? null : scale * row[name]));
      return line(own.map((row) => row.week), values, tones[index % tones.length], { mode: "lines+markers", name: plain(ccd ?? "no CCD"), hoverinfo: "x+y+name" });
    });
    await draw(name, colours, traces, {
      xaxis: axis(colours, "week", { range: [0.5, last + 0.5], dtick: Math.ceil(last / 10) }),
      yaxis: axis(colours, "", scale === 100 ? { range: [0, 104] } : { rangemode: "tozero" }),
      showlegend: ccds.length > 1 && ccds.length <= tones.length,
      legend: { orientation: "h", y: 0.02, yanchor: "bottom" },
    });
  }
}

async function drawMap({ stars, alarms }, colours) {
  const all = [...stars, ...alarms];
  document.getElementById("no-map").hidden = all.length > 0;
  if (!all.length) return hide("map");
  // A field may straddle 0 h.
  const east = (rows) => rows.map(([ra]) => ra - 360 * Math.round((ra - all[0][0]) / 360));
  const north = (rows) => rows.map(([, dec]) => dec);
  const marked = dots(east(alarms), north(alarms), alarms.map(([, , , , verdict]) => colours[TONES[verdict] ?? "muted"]), 7, {
    text: alarms.map(([, , id, name]) => `${plain(name)}, alarm ${id}`),
    hoverinfo: "text",
  });
  const element = await draw("map", colours, [dots(east(stars), north(stars), colours.dots, 2.5, { hoverinfo: "skip" }), marked], {
    xaxis: axis(colours, "RA (°)", { autorange: "reversed" }),
    yaxis: axis(colours, "Dec (°)", { scaleanchor: "x", scaleratio: 1 / Math.max(Math.cos((all[0][1] * Math.PI) / 180), 0.05) }),
    hovermode: "closest",
  });
  element.on("plotly_click", ({ points: [{ pointIndex }] }) => location.assign(`/alarms/${alarms[pointIndex][2]}`));
}

await start([holder.dataset.quality, holder.dataset.plots], async (quality, map, colours) => {
  await drawQuality(quality, colours);
  await drawMap(map, colours);
});
