// How lots flow: work in process over time, cycle times by class, and the stations' load.
"use strict";

function showFlow({ policies, days, warm_up, wip, classes, cycle_times, stations, uses }) {
  const names = policies.map((policy) => plain(shortened(policy)));
  const colorway = [BLUE, ORANGE, DARK, RED, GREY, "#3f9a6b", "#8a63b8"];
  const rows = (labels) => labels.map((_, row) => row);
  const shade = { type: "rect", x0: 0, x1: warm_up, y0: 0, y1: 1, yref: "paper", fillcolor: GREY, opacity: 0.2, line: { width: 0 } };
  draw(
    panel("flow", "Work in process"),
    wip.map((y, i) => ({ x: days, y, name: names[i], mode: "lines", hovertemplate: "Day %{x:,.1f}: %{y:,.1f} lots" })),
    {
      colorway,
      showlegend: true,
      shapes: warm_up ? [shade] : [],
      xaxis: { title: { text: "Days" } },
      yaxis: { title: { text: "Lots" }, rangemode: "tozero" },
    },
  );
  const bars = (x, labels, name, hovertemplate) => ({ type: "bar", orientation: "h", x, y: rows(labels), name, hovertemplate });
  draw(
    panel("flow", "Cycle time by class"),
    cycle_times.map((x, i) => bars(x, classes, names[i], "%{x:,.2f} days")),
    {
      colorway,
      showlegend: true,
      height: Math.max(260, 90 + classes.length * (8 + 8 * policies.length)),
      xaxis: { title: { text: "Days" } },
      yaxis: rowAxis(classes, 24),
    },
  );
  draw(
    panel("flow", `The stations' load under ${policies[0]}`),
    uses.map(([use, x]) => bars(x, stations, use, "%{x:.1f}%")),
    {
      colorway: [BLUE, ORANGE, RED, GREY],
      showlegend: true,
      barmode: "stack",
      height: Math.max(260, 90 + 16 * stations.length),
      xaxis: { title: { text: "Share of open time" }, range: [0, 100], ticksuffix: "%" },
      yaxis: rowAxis(stations, 24),
    },
  );
}
