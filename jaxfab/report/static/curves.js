// Learning curves.
"use strict";

function showCurves(curves) {
  const nodes = curves.map((curve) => panel(curve.main ? "main-curves" : "other-curves", curve.title));
  const axis = byId("axis");
  const trace = (line) => ({
    name: line.validation ? "Validation" : "Training",
    x: line[axis.value],
    y: line.values,
    mode: line.validation || line.values.length < 30 ? "lines+markers" : "lines",
    line: { color: line.validation ? ORANGE : BLUE, width: line.validation ? 2.5 : 1.5 },
    hoverinfo: "x+y",
  });
  axis.onchange = () =>
    curves.forEach((curve, i) =>
      draw(nodes[i], curve.lines.map(trace), {
        height: curve.main ? 320 : 220,
        showlegend: curve.main || curve.lines.some((line) => line.validation),
        xaxis: { title: { text: axis.selectedOptions[0].text }, rangemode: "tozero" },
      }),
    );
  axis.onchange();
}
