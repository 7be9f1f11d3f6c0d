// The Gantt chart's time axis. A place on it is a minute, less the closed time that is folded away before it.
"use strict";

function timeAxis(closed) {
  // A fold keeps a small share of the usual time between two of them, and twice that if it lasts over a day.
  const between = closed.map(([from], k) => (closed[k + 1]?.[0] ?? plan.end) - closed[k][1]).sort((a, b) => a - b);
  const narrow = Math.max(between[between.length >> 1] / 24, 1);
  let saved = 0;
  const folds = closed.map(([from, to]) => {
    const left = from - saved, width = Math.min(narrow * (to - from > DAY ? 2 : 1), to - from);
    saved += to - from - width;
    return { from, to, left, right: left + width };
  });

  const mapping = (begin, end, newBegin, newEnd) => (value) => {
    const fold = folds[countWhile(folds, (other) => other[begin] <= value) - 1];
    if (!fold) return value;
    if (value >= fold[end]) return fold[newEnd] + value - fold[end];
    return fold[newBegin] + ((value - fold[begin]) * (fold[newEnd] - fold[newBegin])) / (fold[end] - fold[begin]);
  };
  const place = mapping("from", "to", "left", "right"), minute = mapping("left", "right", "from", "to");
  const foldAt = (time) => [folds[countWhile(folds, (fold) => fold.from <= time) - 1]].find((fold) => time < fold?.to);
  const unfolded = (time) => foldAt(time)?.to ?? time;

  // The first minute outside a fold of each `stride`-th day in view. Weeks begin on Monday.
  function dayStarts(from, to, stride) {
    const monday = "Mon Tue Wed Thu Fri Sat Sun".split(" ").indexOf(clock.weekday(0)) * DAY;
    const midnights = multiples(stride * DAY, clock.wall(from) + monday, clock.wall(to) + monday);
    const starts = midnights.map((shown) => unfolded(Math.max(clock.fromWall(shown - monday), 0)));
    return [...new Set(starts)].filter((time) => time <= to);
  }

  function dateTicks([left, right], perPixel) {
    const from = Math.max(Math.ceil(minute(left)), 0), to = minute(right), ticks = [];
    const add = (time, text, room) => {
      const x = place(time);
      if (x <= right && ticks.every((tick) => Math.abs(tick.x - x) >= ((tick.room + room) / 2) * perPixel)) ticks.push({ x, text, room });
    };
    const first = unfolded(from), perDay = (right - left) / Math.max((to - from) / DAY, 1);
    const stride = [1, 7, 14, 28, 91, 364].find((days) => (days * perDay) / perPixel >= 34) ?? 3640;
    const days = [...dayStarts(from, to, stride), first];
    if (perDay / perPixel < 110) {
      const above = (time) => (to - from > 300 * DAY ? clock.at(time).split(" ")[3] : clock.weekday(time));
      for (const time of days) add(time, `${above(time)}<br>${clock.date(time)}`, 48);
      return ticks.map((tick) => ({ ...tick, wholeDay: true }));
    }
    const dayAndTime = (time) => `${clock.day(time)}<br>${clock.time(time)}`;
    for (const time of days) add(time, dayAndTime(time), 84);
    for (const fold of folds.filter((fold) => from < fold.to && fold.to < to)) add(fold.to, `<br>${clock.time(fold.to)}`, 46);
    const step = [1, 2, 5, 10, 15, 30, 60, 120, 240, 360].find((minutes) => minutes / perPixel >= 56) ?? 720;
    for (const time of multiples(step, clock.wall(from), clock.wall(to)).map(clock.fromWall)) {
      if (!foldAt(time)) add(time, `<br>${clock.time(time)}`, 46);
    }
    return ticks;
  }

  // On shift changes, or on round minutes within a shift.
  function shiftTicks([left, right], perPixel) {
    const shift = data.shiftMinutes, least = 100 * perPixel, ticks = [];
    const fine = [1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360].find((step) => step >= least && step < shift);
    for (const time of multiples(fine ?? Math.ceil(least / shift) * shift, minute(left), minute(right))) {
      const x = place(time), text = `shift ${number(Math.floor(time / shift) + 1)}<br>${number(time)} min`;
      if (!foldAt(time) && !(x - ticks.at(-1)?.x < 0.8 * least)) ticks.push({ x, text });
    }
    return ticks;
  }

  function ticks(range, perPixel) {
    const found = (clock.dated ? dateTicks : shiftTicks)(range, perPixel).sort((a, b) => a.x - b.x);
    const ticklabelposition = found[0]?.wholeDay ? "outside right" : "outside"; // over the day, not between two
    return { tickvals: found.map((tick) => tick.x), ticktext: found.map((tick) => tick.text), ticklabelposition };
  }

  // Where vertical lines go: between days if the plant ever closes, and else between shifts.
  function rules([left, right], most) {
    const from = minute(left), to = minute(right);
    if ((to - from) / (plan.closes ? DAY : data.shiftMinutes) > most) return [];
    return (plan.closes ? dayStarts(from, to, 1) : multiples(data.shiftMinutes, from, to)).map(place);
  }

  return { folds, foldAt, place, minute, ticks, rules };
}
