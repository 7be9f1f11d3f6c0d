// The charts of an evaluation: episodes in pairs, and histograms.
"use strict";

function showPairs([subject, ...rivals], [own, ...others]) {
  rivals.forEach((rival, i) => {
    const both = own.concat(others[i]);
    const range = [both.reduce((a, b) => Math.min(a, b)) - 3, both.reduce((a, b) => Math.max(a, b)) + 3];
    const label = (name) => plain(shortened(name));
    const axis = (name) => ({ title: { text: label(name) }, range, ticksuffix: "%" });
    const dots = {
      x: others[i],
      y: own,
      mode: "markers",
      marker: { color: BLUE, size: 7, opacity: 0.65 },
      hoverinfo: "text",
      hovertext: own.map(
        (rate, k) =>
          `Episode ${k + 1}<br>${label(subject)}: ${number(rate)}%<br>${label(rival)}: ${number(others[i][k])}%`,
      ),
    };
    const diagonal = { x: range, y: range, mode: "lines", line: { color: GREY, width: 1 }, hoverinfo: "skip" };
    draw(panel("pairs", `Against ${rival}`), [diagonal, dots], { xaxis: axis(rival), yaxis: axis(subject) });
  });
}

// All policies share their bins and both axes, so that they compare at a glance.
function showHistograms(policies, completion) {
  const lowest = completion.flat().reduce((a, b) => Math.min(a, b), 100);
  const width = lowest >= 80 ? 1 : lowest >= 60 ? 2 : 5, bins = 20, first = 100 - bins * width;
  const edges = Array.from({ length: bins }, (_, bin) => first + bin * width);
  const counts = completion.map((rates) => {
    const row = edges.map(() => 0);
    for (const rate of rates) row[Math.min(Math.floor((rate - first) / width), bins - 1)] += 1;
    return row;
  });
  const top = Math.max(...counts.flat());
  policies.forEach((policy, i) => {
    const bars = {
      type: "bar",
      x: edges.map((edge) => edge + width / 2),
      y: counts[i],
      marker: { color: i ? GREY : BLUE },
      hoverinfo: "text",
      hovertext: edges.map((edge, bin) => `${edge} to ${edge + width}%: ${counted(counts[i][bin], "episode")}`),
    };
    draw(panel("histograms", policy), [bars], {
      height: 220,
      bargap: 0.08,
      xaxis: { title: { text: "Lots on time" }, range: [first, 100], ticksuffix: "%" },
      yaxis: { title: { text: "Episodes" }, range: [0, top * 1.05], dtick: top < 6 ? 1 : undefined },
    });
  });
}

showPairs(data.policies, data.completion);
showHistograms(data.policies, data.completion);
if (data.flow) showFlow(data.flow);
if (data.curves.length) showCurves(data.curves, data.runs);
