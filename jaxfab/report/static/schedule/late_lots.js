// The late lots, and where they waited.
"use strict";

function showLateLots(lots) {
  const LONGEST = 2, RIVALS = 3;
  const body = byId("late").tBodies[0];

  function waits(lot) {
    const jobs = lot.jobs.filter((job) => job.wait).sort((a, b) => b.wait - a.wait).slice(0, LONGEST);
    const lines = jobs.map((job) => [`${clock.hours(job.wait)} at ${job.machine.name}`]);
    const last = lot.after.reduce((a, b) => (b.finish > a.finish ? b : a), lot.after[0]);
    if (last?.finish > lot.release) lines.unshift(["Could not begin before ", lotLink(last), ` was finished, at ${clock.at(last.finish)}`]);
    lines.unshift(...lot.causes.map((cause) => [cause]));
    if (!lines.length) return [lot.finished ? "Never waited: its route takes longer than the time it was given" : "Not finished in this plan"];
    return lines.map((line) => element("div", {}, ...line));
  }

  function rivals(lot) {
    const minutes = new Map();
    for (const { batch, minutes: taken } of lot.jobs.flatMap(ranInstead)) {
      for (const job of batch.jobs) minutes.set(job.lot, (minutes.get(job.lot) ?? 0) + taken);
    }
    const most = [...minutes].sort((a, b) => b[1] - a[1]).slice(0, RIVALS).map(([other]) => lotLink(other));
    return [...joined(most, ", "), minutes.size > RIVALS ? ` and ${number(minutes.size - RIVALS)} more` : ""];
  }

  function row(lot) {
    const waited = lot.jobs.reduce((sum, job) => sum + job.wait, 0);
    return element(
      "tr", {},
      cell(lotLink(lot), lot.importance === 1 ? "" : ` (counts as ${lot.importance})`),
      cell(data.products[lot.product]),
      ...[clock.due(lot.due, clock.brief), clock.brief(lot.finish), clock.duration(lot.late), clock.hours(waited)].map(numberCell),
      cell(...waits(lot)),
      cell(...rivals(lot)),
    );
  }

  showInParts(body, lots, row, { button: byId("more"), status: byId("late-status"), first: 15, printed: lots.length });
}

function showWaits(lots) {
  const MOST_ROWS = 15, minutes = new Map();
  for (const { machine, wait } of lots.flatMap((lot) => lot.jobs)) {
    if (wait) minutes.set(machine.type, (minutes.get(machine.type) ?? 0) + wait);
  }
  const totals = [...minutes].sort((a, b) => b[1] - a[1]);
  const rows = totals.slice(0, MOST_ROWS).map(([type, total]) => {
    const bar = element("i", { style: `width: ${(100 * total) / totals[0][1]}%; background: ${ORANGE}` });
    return element("tr", {}, element("th", {}, type), numberCell(clock.hours(total)), cell(element("span", { className: "meter" }, bar)));
  });
  byId("waits").tBodies[0].append(...rows);
  byId("waited").hidden = !rows.length;
  if (totals.length > rows.length) byId("waited").append(element("p", { className: "note" }, `The top ${MOST_ROWS} of ${number(totals.length)}.`));
}

const lateLots = plan.lots.filter((lot) => lot.late).sort((a, b) => b.late - a.late);
if (lateLots.length) {
  showLateLots(lateLots);
  showWaits(lateLots);
}
