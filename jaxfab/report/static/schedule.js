// The schedule's totals by machine type, and the rest of its page.
"use strict";

// series: [{name, colour, values}], stacked, with a row for each of `all`, the largest first.
function drawRows(id, all, series, suffix, range) {
  const MOST_ROWS = 120; // the time to lay out labels grows faster than their number
  const names = all.slice(0, MOST_ROWS);
  if (all.length > names.length) {
    byId(id).parentElement.after(element("p", { className: "note" }, `The top ${MOST_ROWS} of ${number(all.length)}.`));
  }
  const traces = series.map(({ name, colour, values }) => ({
    name,
    type: "bar",
    orientation: "h",
    x: values.slice(0, MOST_ROWS),
    y: names.map((_, row) => row),
    marker: { color: colour },
    hoverinfo: "text",
    hovertext: names.map((type, row) => `${plain(type)}<br>${name}: ${number(values[row])}${suffix}`),
  }));
  draw(byId(id), traces, {
    height: 70 + 22 * names.length,
    margin: { l: 10, r: 30, t: 26, b: 34 },
    barmode: "stack",
    showlegend: series.length > 1,
    legend: { orientation: "h", x: 0, y: 0, yanchor: "top", traceorder: "normal" },
    xaxis: { side: "top", ticksuffix: suffix, tickformat: ",~g", range, rangemode: "tozero" },
    yaxis: rowAxis(names),
  });
}

function showLoad(loads) {
  const names = loads.map((load) => (load.machines > 1 ? `${load.type} (${load.machines} machines)` : load.type));
  const series = [
    { name: "Processing", colour: BLUE, values: loads.map((load) => 100 * load.processing) },
    { name: "Conversion", colour: DARK, values: loads.map((load) => 100 * load.conversion) },
  ];
  drawRows("load", names, series, "%", [0, 100]);
}

function showWaits(lots) {
  const hours = new Map();
  for (const { machine, wait } of lots.flatMap((lot) => lot.jobs)) {
    hours.set(machine.type, (hours.get(machine.type) ?? 0) + wait / 60);
  }
  const rows = [...hours].sort((a, b) => b[1] - a[1]);
  const series = [{ name: "Waiting", colour: ORANGE, values: rows.map(([, total]) => total) }];
  drawRows("waits", rows.map(([type]) => type), series, " h");
}

if (plan.jobs.length) byId("plan-end").textContent = clock.at(plan.end);
showLoad(data.load);
const lateLots = plan.lots.filter((lot) => lot.late).sort((a, b) => b.late - a.late);
if (lateLots.length) {
  showLateLots(lateLots);
  showWaits(lateLots);
}
