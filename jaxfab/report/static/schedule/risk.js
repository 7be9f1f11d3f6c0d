// Each lot's chance of being on time, with its finishes over the plays as a row of dots.
"use strict";

const CHANCES = [[0.95, "#3b78b8", "95% or more"], [0.8, "#9cc3e6", "80 to 95%"], [0.5, "#f6c177", "50 to 80%"], [0, "#e0705f", "Below 50%"]];
const chanceLevel = (chance) => CHANCES.findIndex(([least]) => chance >= least);
const percent = (chance) => `${Math.round(100 * (chance % 1 ? Math.min(Math.max(chance, 0.01), 0.99) : chance))}%`;

function drawn(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function showLateCounts(counts) {
  const WIDTH = 220, HEIGHT = 34, MOST_BARS = 30;
  const low = counts[0][0], high = counts.at(-1)[0], step = Math.ceil((high - low + 1) / MOST_BARS), plays = [];
  for (const [late, count] of counts) plays[Math.floor((late - low) / step)] = (plays[Math.floor((late - low) / step)] ?? 0) + count;
  const width = Math.min(WIDTH / plays.length, 24), most = Math.max(...plays.flat());
  const bars = plays.flatMap((count, i) => {
    const height = Math.max((HEIGHT * count) / most, 1), from = low + i * step;
    const title = drawn("title", {}, `${counted(count, "play")} with ${from}${step > 1 ? ` to ${from + step - 1}` : ""} late`);
    return drawn("rect", { x: i * width, y: HEIGHT - height, width: width - 1, height, fill: CHANCES[0][1] }, title);
  });
  const label = (text, x, anchor) => drawn("text", { x, y: HEIGHT + 13, "text-anchor": anchor }, number(text));
  const ends = [label(low, 0, "start"), high > low ? label(high, plays.length * width, "end") : ""];
  byId("risk-counts").append(drawn("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT + 15}`, role: "img", "aria-label": `From ${low} to ${high} late lots` }, ...bars, ...ends));
}

function showChances(lots) {
  const WIDTH = 560, HEIGHT = 30, RADIUS = 2.6, MARGIN = 14, FIRST = 15, ON_TIME = CHANCES[0][1], LATE = "#cf4a38";
  const body = byId("chances").tBodies[0];

  // One axis serves all rows. It is wide enough for the lots whose fate is open, and the rest pile up at its ends.
  const open = lots.filter((lot) => lot.chance % 1), sample = (open.length ? open : lots).slice(0, 60);
  const offsets = sample.flatMap((lot) => [lot.finish, ...lot.finishes].map((finish) => finish - lot.due)).sort((a, b) => a - b);
  const [low, high] = [0.01, 0.99].map((share) => offsets[Math.round(share * (offsets.length - 1))]);
  const least = Math.max((high - low) / 6, 5), from = Math.min(low, -least), to = Math.max(high, least);
  const x = (offset) => MARGIN + ((Math.min(Math.max(offset, from), to) - from) / (to - from)) * (WIDTH - 2 * MARGIN);
  const step = [1, 2, 5, 10, 30, 60, 120, 240, 360, 720, DAY, 2 * DAY, 7 * DAY, 14 * DAY, 28 * DAY, 91 * DAY].find((m) => (to - from) / m <= 8) ?? 364 * DAY;
  const ticks = [...multiples(step, step, -from).map((tick) => -tick), ...multiples(step, 0, to)];
  const canvas = (height, label, ...children) => drawn("svg", { viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": label }, ...children);

  function dots(lot) {
    const piles = new Map(), size = 2 * RADIUS + 0.6;
    for (const finish of lot.finishes) {
      const side = finish > lot.due ? 1 : -1, place = side * (Math.floor(Math.abs(x(finish - lot.due) - x(0)) / size) + 0.5);
      piles.set(place, [...(piles.get(place) ?? []), finish]);
    }
    return [...piles].flatMap(([place, finishes]) => finishes.map((finish, k) => {
      const gap = Math.min(size, (HEIGHT - 2 * size) / Math.max(finishes.length - 1, 1));
      const spot = { cx: x(0) + place * size, cy: HEIGHT / 2 + (k - (finishes.length - 1) / 2) * gap };
      return drawn("circle", { ...spot, r: RADIUS, fill: place > 0 ? LATE : ON_TIME, opacity: 0.8 }, drawn("title", {}, clock.at(finish)));
    }));
  }

  function strip(lot) {
    const line = (offset) => drawn("line", { x1: x(offset), x2: x(offset), y1: 0, y2: HEIGHT, stroke: offset ? "#e3e7eb" : DARK });
    const planned = drawn("path", { d: `M${x(lot.finish - lot.due)} ${HEIGHT - 6} l4 6 h-8 z`, fill: DARK }, drawn("title", {}, `Planned: ${clock.at(lot.finish)}`));
    const past = drawn("rect", { x: x(0), width: WIDTH - x(0), height: HEIGHT, fill: "#fdf3f1" });
    return canvas(HEIGHT, `Finishes from ${clock.at(lot.finishes[0])} to ${clock.at(lot.finishes.at(-1))}`, past, ...ticks.map(line), ...dots(lot), planned);
  }

  function row(lot) {
    const bar = element("i", { style: `width: ${100 * lot.chance}%; background: ${CHANCES[chanceLevel(lot.chance)][1]}` });
    return element(
      "tr", {},
      cell(lotLink(lot), " ", element("small", {}, [data.products[lot.product], ...lot.notes.slice(0, 1).map(([, text]) => text)].join(", "))),
      numberCell(element("b", {}, percent(lot.chance))),
      cell(element("span", { className: "meter" }, bar)),
      element("td", { className: "strip" }, strip(lot)),
      numberCell(clock.due(lot.due, clock.brief)),
      numberCell(element("span", { className: lot.likely > lot.due ? "worse" : "" }, clock.brief(lot.likely))),
    );
  }

  const name = (tick) => (tick ? `${clock.duration(Math.abs(tick))} ${tick < 0 ? "early" : "late"}` : "due");
  const labels = ticks.filter((tick) => 28 < x(tick) && x(tick) < WIDTH - 28).map((tick) => drawn("text", { x: x(tick), y: 13, "text-anchor": "middle" }, name(tick)));
  byId("risk-axis").append(canvas(16, "Finish, beside the due time", ...labels));
  const key = (style, text) => element("span", {}, element("i", { style }), text);
  byId("risk-legend").append(
    key(`background: ${ON_TIME}; border-radius: 50%`, `A finish on time, in one play of ${lots[0].finishes.length}`),
    key(`background: ${LATE}; border-radius: 50%`, "A late one"),
    key(`background: ${DARK}; clip-path: polygon(50% 20%, 100% 100%, 0 100%)`, "The planned finish"),
  );
  const unsure = lots.filter((lot) => lot.chance < CHANCES[0][0]).length;
  showInParts(body, lots, row, { button: byId("more-chances"), status: byId("chances-status"), first: FIRST, printed: Math.max(unsure, FIRST) });
}

if (data.lateCounts) {
  // The least sure come first. Those that are never on time are no news, and stand behind the others that are at risk.
  const rank = (lot) => lot.chance || 0.8999;
  const lots = plan.lots.filter((lot) => lot.due !== null).sort((a, b) => rank(a) - rank(b) || b.likely - b.due - (a.likely - a.due));
  showLateCounts(data.lateCounts);
  byId("risk-shares").append(...CHANCES.map(([, colour, text], level) => {
    const count = lots.filter((lot) => chanceLevel(lot.chance) === level).length;
    return element("i", { style: `flex: ${count}; background: ${colour}`, title: `${text}: ${counted(count, "lot")}` });
  }));
  if (lots.length) showChances(lots);
}
