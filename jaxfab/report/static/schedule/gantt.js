// The Gantt chart's controls: which jobs, machines and times are in view.
"use strict";

const gantt = (() => {
  const MOST_ROWS = 40, SHORTEST_SPAN = 5, JOB_PIXELS = 36, MOST_SUGGESTIONS = 50, RESOURCES = "resources";
  const PAPER_WIDTH = "960px"; // fits A4 and Letter, lying
  const node = byId("gantt");
  const [product, lotName, type, colour] = ["product", "lot", "type", "colour"].map(byId);
  const types = [...new Set(plan.machines.map((machine) => machine.type))];
  let axis = timeAxis(data.folds), chosen, jobs, machines, rows, page, range; // `range` holds places on the axis

  const narrowed = () => chosen.size < plan.lots.length;
  const followed = () => (lotName.value && chosen.size === 1 ? [...chosen][0] : null);

  function findLots() {
    const lots = plan.lots.filter((lot) => !product.value || lot.product === Number(product.value));
    const typed = lotName.value.trim(), part = typed.toLowerCase();
    const similar = lots.filter((lot) => [lot.key, ...lot.notes.map(([, text]) => text)].some((text) => text.toLowerCase().includes(part)));
    const options = similar.slice(0, MOST_SUGGESTIONS).map((lot) => element("option", { value: lot.key }));
    byId("lot-names").replaceChildren(...options);
    const exact = similar.find((lot) => lot.key === typed) ?? similar.find((lot) => lot.key.toLowerCase() === part);
    const noted = similar.filter((lot) => lot.notes.some(([, text]) => text.toLowerCase() === part));
    return new Set(exact ? [exact] : noted.length ? noted : similar);
  }

  function select() {
    chosen = findLots();
    const onlyResources = type.value === RESOURCES;
    const ofType = (machine) => !type.value || onlyResources || machine.type === types[type.value];
    jobs = plan.jobs.filter((job) => chosen.has(job.lot) && ofType(job.machine) && (!onlyResources || job.batch.resources.length));
    // One lot's machines go in the order of its route.
    const used = new Set(jobs.map((job) => job.machine)), batches = new Set(jobs.map((job) => job.batch));
    machines = followed() ? [...used] : plan.machines.filter((machine) => (narrowed() ? used.has(machine) : ofType(machine)));
    if (onlyResources) machines = [];
    const needed = new Set([...batches].flatMap((batch) => batch.resources));
    rows = [...machines, ...plan.lanes.filter((lane) => (followed() ? lane.uses.some(({ batch }) => batches.has(batch)) : needed.has(lane.resource)))];
    page = 0;
    byId("followed").replaceChildren(...(followed() ? lotSteps(followed()) : []));
  }

  // From the first chosen job to the last, with a followed lot's waits, last lag and, if it is late, due time.
  function extent() {
    const lot = followed();
    if (!jobs.length) return [0, data.shiftMinutes];
    const first = axis.place(jobs.reduce((t, job) => Math.min(t, job.batch.begin, lot ? job.arrival : t), lot?.late ? lot.due : Infinity));
    const last = axis.place(jobs.reduce((t, job) => Math.max(t, job.batch.end + (lot ? job.lag : 0)), 0));
    const margin = (last - first) * 0.01;
    return [first - (lot ? margin : 0), Math.max(last + margin, first + SHORTEST_SPAN)];
  }

  // A long plan opens on as much as leaves room for labels: of its beginning, or from just before `now`.
  function opening() {
    const [from, to] = extent();
    const lengths = jobs.map(({ batch }) => axis.place(batch.end) - axis.place(batch.start)).filter(Boolean).sort((a, b) => a - b);
    const span = Math.max((node.clientWidth / JOB_PIXELS) * (lengths[lengths.length >> 1] ?? Infinity), SHORTEST_SPAN);
    const first = Math.max(from, Math.min(axis.place(data.now ?? 0) - span / 4, to - span));
    return narrowed() || to - from < 1.5 * span ? [from, to] : [first, first + span];
  }

  function show([from, to] = range) {
    const limit = axis.place(data.limit);
    const span = Math.min(Math.max(to - from, SHORTEST_SPAN), limit);
    const start = Math.max(Math.min(from, limit - span), 0);
    range = [start, start + span];

    const pages = Math.ceil(rows.length / MOST_ROWS), size = Math.ceil(rows.length / (pages || 1));
    const shown = rows.slice(page * size, (page + 1) * size), resources = new Set(rows.slice(machines.length).map((lane) => lane.resource));
    const counts = [[jobs.length, "job"], [machines.length, "machine"], [resources.size, "resource"]].filter(([count]) => count);
    const part = pages > 1 ? `; showing rows ${number(page * size + 1)} to ${number(page * size + shown.length)}` : "";
    byId("status").textContent = jobs.length ? counts.map((count) => counted(...count)).join(", ") + part : "No jobs to show";
    const [first, last] = extent();
    byId("pager").hidden = pages < 2;
    const spent = {
      fit: start <= Math.max(first, 0) && start + span >= last - 1,
      previous: page === 0,
      next: (page + 1) * size >= rows.length,
      earlier: start === 0,
      later: start + span >= axis.place(plan.end),
    };
    // Not `disabled`, which would drop the keyboard's focus.
    for (const [id, value] of Object.entries(spent)) byId(id).setAttribute("aria-disabled", value);
    const matches = (job) => chosen.has(job.lot);
    return drawGantt(node, { rows: shown, range, axis, matches, lot: followed(), colourBy: colour.value });
  }

  function fold() {
    const minutes = range.map(axis.minute);
    axis = timeAxis(byId("fold").checked ? data.folds : []);
    show(minutes.map(axis.place));
  }

  function filter() {
    select();
    return show(opening());
  }

  function narrow(key) {
    product.value = type.value = "";
    lotName.value = key;
    return filter();
  }

  // Brings the lot's path into view, with the controls if the window holds those and its steps too.
  async function follow(key) {
    await narrow(key);
    const bottom = byId("followed").getBoundingClientRect().bottom;
    const first = bottom - byId("timeline").getBoundingClientRect().top <= innerHeight ? byId("timeline") : node;
    byId("timeline").focus({ preventScroll: true });
    const { top } = first.getBoundingClientRect();
    if (top < 0 || bottom > innerHeight) first.scrollIntoView({ block: "start" });
  }

  // Moves each end of the view by a share of its length.
  const move = (left, right) => () => {
    const [from, to] = range;
    show([from + left * (to - from), to + right * (to - from)]);
  };
  const turn = (pages) => () => {
    page += pages;
    show();
  };
  function afterPause(action) {
    let timer;
    return () => {
      clearTimeout(timer);
      timer = setTimeout(action, 200);
    };
  }

  data.products.forEach((name, i) => product.add(new Option(name, i)));
  types.forEach((name, i) => type.add(new Option(name, i)));
  if (plan.lanes.length) type.add(new Option("Shared resources", RESOURCES));
  byId("fold").onchange = fold;
  for (const link of document.querySelectorAll("[data-lot]")) link.onclick = () => follow(searchKey(link.dataset.lot));
  product.onchange = type.onchange = filter;
  lotName.oninput = afterPause(filter);
  colour.onchange = () => show();
  whenRestored(() => filter().then(fold));
  window.addEventListener("resize", afterPause(() => show()));
  // The chart is drawn in pixels, so it is drawn again at the width of the paper.
  for (const [event, width] of [["beforeprint", PAPER_WIDTH], ["afterprint", ""]]) {
    window.addEventListener(event, () => {
      node.style.width = width;
      if (node.clientWidth) show();
    });
  }
  const buttons = {
    clear: () => narrow(""),
    earlier: move(-0.75, -0.75),
    later: move(0.75, 0.75),
    "zoom-in": move(0.25, -0.25),
    "zoom-out": move(-0.5, 0.5),
    fit: () => show(extent()),
    previous: turn(-1),
    next: turn(1),
  };
  for (const [id, action] of Object.entries(buttons)) byId(id).onclick = () => byId(id).getAttribute("aria-disabled") === "true" || action();

  filter().then(() => {
    node.on("plotly_relayout", (change) => {
      if (Object.keys(change).some((key) => key.startsWith("xaxis.range"))) show(node.layout.xaxis.range);
    });
    node.on("plotly_click", ({ points: [point] }) => point.customdata && follow(point.customdata));
  });
  return { follow };
})();
