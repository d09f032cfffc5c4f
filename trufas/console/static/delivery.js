// A stored file beside the rest of its star's history, in the fluxes as delivered.
import { axis, dots, draw, holder, start } from "./drawing.js";

await start([holder.dataset.plots], async ({ origin_bjd, file, history }, colours) => {
  const layout = () => ({ xaxis: axis(colours, `BJD − ${origin_bjd}`), yaxis: axis(colours, "flux") });
  const own = () => dots(file.days, file.flux, colours.mark, 3);
  await draw("beside", colours, [dots(history.days, history.flux, colours.accent, 3), own()], layout());
  await draw("alone", colours, [own()], layout());
});
