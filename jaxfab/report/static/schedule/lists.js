// Each machine's list of work for each day, on screen and on paper.
"use strict";

(() => {
  const ON_SCREEN = 400; // rows; paper gets them all
  const MOST_NOTES = 2, LONGEST_WORD = 24;
  const [day, machine] = [byId("list-day"), byId("list-machine")];
  const lists = [];
  for (const entry of records(data.entries)) {
    const job = plan.jobs[entry.job], last = lists.at(-1);
    if (last?.day !== entry.day || last.machine !== job.machine) lists.push({ day: entry.day, machine: job.machine, entries: [] });
    lists.at(-1).entries.push({ job, notes: data.notes[entry.notes] });
  }
  const used = plan.machines.filter((row) => row.uses.length);

  // A line may break between words, but not at the hyphen in a name.
  function unbroken(text) {
    const parts = text.split(/(\S*-\S*)/);
    return element("span", {}, ...parts.map((part, i) => (i % 2 && part.length <= LONGEST_WORD ? element("span", { className: "whole" }, part) : part)));
  }

  function row({ job, notes }, today) {
    const { lot, batch } = job, at = (minute) => clock.brief(minute, today);
    const about = lot.notes.slice(0, MOST_NOTES).map(([, text]) => text).join(", ");
    const news = lot.new ? "new lot" : job.was && `moved from ${job.was.machine}, ${clock.brief(job.was.start)}`;
    return element(
      "tr", {},
      ...[batch.begin < batch.converted ? at(batch.begin) : "", at(batch.start), at(batch.end)].map((text) => cell(text)),
      cell(element("b", {}, unbroken(lot.name)), ...(about ? [element("small", {}, unbroken(about))] : [])),
      cell(unbroken(data.products[lot.product])),
      cell(`${job.step}, ${job.operation}`),
      numberCell(lot.units.toLocaleString("en", { maximumFractionDigits: 6 })),
      cell(lot.due === null ? "" : clock.due(lot.due, clock.brief), lot.late ? element("span", { className: "worse" }, " late") : ""),
      cell(unbroken(job.next?.machine.name ?? "")),
      cell(unbroken([news, notes].filter(Boolean).join("; "))),
      element("td", { className: "done" }),
    );
  }

  function sheet(list, most) {
    const { name, number: today } = data.days[list.day];
    const headers = ["Convert at", "Start", "End", "Lot", "Product", "Step", "Units", "Due", "Next", "Notes", "Done"];
    const title = `${list.machine.name}: ${name}`, made = table(headers, ["Units"], list.entries.slice(0, most).map((entry) => row(entry, today)));
    // On paper the title is a row of the table's head, which every page repeats.
    const heading = element("div", {}, title, element("small", {}, document.title, clock.dated ? "" : ". Times are minutes"));
    made.tHead.append(element("tr", { className: "title" }, element("th", { colSpan: headers.length }, heading)), made.tHead.rows[0]);
    return element("article", {}, element("h3", {}, title), element("div", { className: "wide" }, made));
  }

  function show(most = ON_SCREEN) {
    const chosen = lists.filter((list) => (!day.value || list.day === Number(day.value)) && (!machine.value || list.machine === used[machine.value]));
    const sheets = document.createDocumentFragment();
    let left = most;
    for (const list of chosen) {
      if (left > 0) sheets.append(sheet(list, left));
      left -= list.entries.length;
    }
    const cut = left < 0 ? `. The first ${most} jobs are shown here, and all are printed` : "";
    byId("list-status").textContent = chosen.length ? `${counted(chosen.length, "list")}, each on its own page${cut}` : "No work on that day";
    byId("print").disabled = !chosen.length;
    byId("lists").replaceChildren(sheets);
  }

  data.days.forEach(({ name }, i) => day.add(new Option(name, i, false, i === data.today)));
  used.forEach(({ name }, i) => machine.add(new Option(name, i)));
  day.onchange = machine.onchange = () => show();
  byId("print").onclick = () => {
    document.body.classList.add("lists-only");
    window.print();
  };
  window.addEventListener("beforeprint", () => show(Infinity));
  whenRestored(() => show());
  window.addEventListener("afterprint", () => {
    document.body.classList.remove("lists-only");
    show();
  });
  show();
})();
