// The Gantt chart's controls: which jobs, machines and times are in view.
"use strict";

const gantt = (() => {
  const MOST_ROWS = 40, SHORTEST_SPAN = 5, READABLE_JOBS = 24, MOST_SUGGESTIONS = 50;
  const node = byId("gantt");
  const [product, lotName, type, colour] = ["product", "lot", "type", "colour"].map(byId);
  const types = [...new Set(plan.machines.map((machine) => machine.type))];
  let chosen, jobs, machines, page, range;

  const narrowed = () => chosen.size < plan.lots.length;
  const followed = () => (lotName.value && chosen.size === 1 ? [...chosen][0] : null);

  function findLots() {
    const lots = plan.lots.filter((lot) => !product.value || lot.product === Number(product.value));
    const typed = lotName.value.trim(), part = typed.toLowerCase();
    const similar = lots.filter((lot) => lot.key.toLowerCase().includes(part));
    const options = similar.slice(0, MOST_SUGGESTIONS).map((lot) => element("option", { value: lot.key }));
    byId("lot-names").replaceChildren(...options);
    const exact = similar.find((lot) => lot.key === typed) ?? similar.find((lot) => lot.key.toLowerCase() === part);
    return new Set(exact ? [exact] : similar);
  }

  function select() {
    chosen = findLots();
    const ofType = (machine) => !type.value || machine.type === types[type.value];
    jobs = plan.jobs.filter((job) => chosen.has(job.lot) && ofType(job.machine));
    // One lot's machines go in the order of its route.
    const used = new Set(jobs.map((job) => job.machine));
    machines = followed() ? [...used] : plan.machines.filter((machine) => (narrowed() ? used.has(machine) : ofType(machine)));
    page = 0;
  }

  // From the first chosen job to the last, with a followed lot's waits and, if it is late, its due time.
  function extent() {
    const lot = followed();
    const first = jobs.reduce((t, job) => Math.min(t, job.start - (lot ? job.wait : job.conversion)), lot?.late ? lot.due : Infinity);
    const last = jobs.reduce((t, job) => Math.max(t, job.end), 0);
    if (!jobs.length) return [0, data.shiftMinutes];
    const margin = (last - first) * 0.01;
    return [first - (lot ? margin : 0), Math.max(last + margin, first + SHORTEST_SPAN)];
  }

  // A long plan opens on as much of its beginning as leaves room for labels.
  function opening() {
    const [from, to] = extent();
    const lengths = jobs.map((job) => job.end - job.start).filter(Boolean).sort((a, b) => a - b);
    const span = Math.max(READABLE_JOBS * (lengths[lengths.length >> 1] ?? Infinity), SHORTEST_SPAN);
    return narrowed() || to - from < 2 * span ? [from, to] : [from, from + span];
  }

  function show([from, to] = range) {
    const limit = Math.max(plan.end * 1.25, data.shiftMinutes, SHORTEST_SPAN);
    const span = Math.min(Math.max(to - from, SHORTEST_SPAN), limit);
    const start = Math.max(Math.min(from, limit - span), 0);
    range = [start, start + span];

    const pages = Math.ceil(machines.length / MOST_ROWS), size = Math.ceil(machines.length / (pages || 1));
    const shown = machines.slice(page * size, (page + 1) * size);
    const rows = pages > 1 ? `; showing machines ${number(page * size + 1)} to ${number(page * size + shown.length)}` : "";
    byId("status").textContent = jobs.length
      ? `${counted(jobs.length, "job")}, ${counted(machines.length, "machine")}${rows}`
      : "No jobs to show";
    byId("fit").disabled = start <= Math.max(extent()[0], 0) && start + span >= extent()[1] - 1;
    byId("pager").hidden = pages < 2;
    byId("previous").disabled = page === 0;
    byId("next").disabled = (page + 1) * size >= machines.length;
    byId("earlier").disabled = start === 0;
    byId("later").disabled = start + span >= plan.end;
    const matches = (job) => chosen.has(job.lot);
    return drawGantt(node, { machines: shown, range, matches, lot: followed(), byLateness: colour.value === "lateness" });
  }

  function filter() {
    select();
    return show(opening());
  }

  function follow(key) {
    product.value = type.value = "";
    lotName.value = key;
    filter();
    byId("timeline").scrollIntoView({ block: "nearest" });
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
  product.onchange = type.onchange = filter;
  lotName.oninput = afterPause(filter);
  colour.onchange = () => show();
  window.addEventListener("resize", afterPause(() => show()));
  const buttons = {
    clear: () => follow(""),
    earlier: move(-0.75, -0.75),
    later: move(0.75, 0.75),
    "zoom-in": move(0.25, -0.25),
    "zoom-out": move(-0.5, 0.5),
    fit: () => show(extent()),
    previous: turn(-1),
    next: turn(1),
  };
  for (const [id, action] of Object.entries(buttons)) byId(id).onclick = action;

  filter().then(() => {
    node.on("plotly_relayout", (change) => {
      if (Object.keys(change).some((key) => key.startsWith("xaxis.range"))) show(node.layout.xaxis.range);
    });
    node.on("plotly_click", ({ points: [point] }) => point.customdata && follow(point.customdata));
  });
  return { follow };
})();
