// The table of late lots, and where each waited.
"use strict";

function showLateLots(lots) {
  const LONGEST = 2;
  const body = byId("late").tBodies[0];
  const describe = (job) => `${clock.duration(job.wait)} for ${job.operation} (step ${job.step}, ${job.machine.name})`;

  function waits(lot) {
    const jobs = lot.jobs.filter((job) => job.wait).sort((a, b) => b.wait - a.wait);
    if (!jobs.length) return "Never waited: its work takes longer than the time it was given";
    const longest = jobs.slice(0, LONGEST).map(describe).join("; ");
    if (jobs.length <= LONGEST) return longest;
    const others = jobs.slice(LONGEST).map((job) => element("div", {}, describe(job)));
    return element("details", {}, element("summary", {}, longest), ...others);
  }

  function row(lot) {
    const link = element("button", { className: "link", onclick: () => gantt.follow(lot.key) }, lot.name);
    const waited = lot.jobs.reduce((sum, job) => sum + job.wait, 0);
    const times = [clock.at(lot.due), clock.at(lot.due + lot.late), clock.duration(lot.late), clock.duration(waited)];
    return element(
      "tr", {},
      element("td", {}, link, lot.importance === 1 ? "" : ` (counts as ${lot.importance})`),
      element("td", {}, data.products[lot.product]),
      ...times.map((text) => element("td", { className: "number" }, text)),
      element("td", {}, waits(lot)),
    );
  }

  function showMore() {
    const shown = body.rows.length;
    for (const lot of lots.slice(shown, Math.max(15, shown * 4))) body.append(row(lot));
    byId("late-status").textContent = `Showing ${number(body.rows.length)} of ${number(lots.length)}.`;
    byId("more").parentElement.hidden = body.rows.length === lots.length;
  }

  byId("more").onclick = showMore;
  showMore();
}
