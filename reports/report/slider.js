// Moves the line through time. Users' names reach the page only as text nodes.
(() => {
  "use strict";
  const data = JSON.parse(document.getElementById("slider-data").textContent);
  const all = (selector) => [...document.querySelectorAll(selector)];
  const slider = document.getElementById("hour");
  const horizon = Number(slider.max);
  const paints = new Map(data.paints.map(([product, background, color]) => [product, { background, color }]));
  const pipes = all(".pipe"), sheets = all(".sheet"), tabs = all(".tabs button");
  const SECOND = 1 / 3600, MOVES_TO_COME = 5;
  const moveHours = [...new Set(data.runs.flatMap((run) => [run.start, run.end]))].sort((a, b) => a - b);

  const figures = (options) => new Intl.NumberFormat("en-US", options).format;
  const whole = figures({ maximumFractionDigits: 0 }), threeFigures = figures({ maximumSignificantDigits: 3 });
  const volume = (value) => `${value >= 100 ? whole(value) : threeFigures(value)} ${data.unit}`;

  function when(hour) {
    const [, offset] = data.offsets.filter(([from]) => from <= hour + SECOND).pop();
    const local = new Date((data.start + hour * 3600 + offset + 30) * 1000);
    const [weekday, day, month, , clock] = local.toUTCString().split(/,? /);
    return `${weekday} ${Number(day)} ${month} ${clock.slice(0, 5)}`;
  }

  function element(tag, content, style = {}, className = "") {
    const made = Object.assign(document.createElement(tag), { className });
    Object.assign(made.style, style);
    made.append(...[content].flat());
    return made;
  }

  function drawPipe(tape, index, hour) {
    const pipe = pipes[index];
    const next = tape.hours.findIndex((other) => other > hour + SECOND / 10);
    const at = next < 0 ? tape.hours.length - 1 : Math.max(0, next - 1);
    const rate = next < 0 ? 0 : (tape.moved[at + 1] - tape.moved[at]) / (tape.hours[at + 1] - tape.hours[at]);
    const inlet = tape.moved[at] + rate * (hour - tape.hours[at]);
    const { turned, pieces } = tape.legs.filter((leg) => leg.start <= hour + SECOND / 10).pop();
    const slugs = pieces
      .map(([name, product, front, back]) => [name, product, Math.min(back, inlet) - Math.max(front, inlet - tape.volume)])
      .filter(([, , size]) => size > 1e-5 * tape.volume);
    if (!turned) slugs.reverse();
    pipe.querySelector(".slugs").replaceChildren(
      ...slugs.map(([name, product, size]) => element("span", name, { ...paints.get(product), flexGrow: (1000 * size) / tape.volume })),
    );
    pipe.querySelector(".volumes").textContent = slugs.map(([name, , size]) => `${name}: ${volume(size)}`).join(" · ");
    const limit = Math.min(...tape.outages.filter(([start, end]) => start <= hour && hour < end).map(([, , most]) => most));
    const state = limit === 0 ? "shut" : rate > 0 ? `${turned ? "← " : ""}${volume(rate)}/h${turned ? "" : " →"}` : "still";
    const flow = pipe.querySelector(".flow");
    flow.textContent = `${tape.name}: ${state}${limit > 0 && limit < Infinity ? " (slowed)" : ""}`;
    flow.classList.toggle("alarm", limit < Infinity);
    for (const way of all(`.way[data-tape="${index}"]`)) {
      let x = 0;
      const parts = slugs.map(([, product, size]) => {
        const part = document.createElementNS(way.namespaceURI, "rect"), width = size / tape.volume;
        Object.entries({ x, y: -5, width, height: 10, fill: paints.get(product).background }).forEach((pair) => part.setAttribute(...pair));
        x += width;
        return part;
      });
      way.querySelector(".fill").replaceChildren(...parts);
      way.querySelector("title").textContent = `${flow.textContent}\n${pipe.querySelector(".volumes").textContent}`;
      Object.entries({ turned, still: rate === 0, shut: limit === 0 }).forEach((pair) => way.classList.toggle(...pair));
    }
  }

  function drawPressure(hour) {
    const [start, end, first, last] = data.pressures.find(([from, to]) => from <= hour + SECOND / 10 && hour + SECOND / 10 < to) ?? [0, 1, [], []];
    const share = (hour - start) / (end - start);
    all(".gauges").forEach((row, index) => {
      const before = first[index] ?? [], after = last[index] ?? [];
      const points = before.length === after.length
        ? before.map((point, at) => point.map((value, axis) => value + share * (after[at][axis] - value)))
        : share < 0.5 ? before : after;
      for (const line of all(`.gradient[data-tape="${index}"]`)) line.setAttribute("points", points.join(" "));
      [0, 1, -1].forEach((at, column) => (row.cells[column + 1].textContent = points.at(at)?.[1].toFixed(1) ?? ""));
    });
  }

  function moveList(title, runs, time) {
    const items = runs.map((run) =>
      element("li", [
        element("b", run.station),
        ` ${run.verb}s `,
        element("span", run.name, paints.get(run.product), run.name.length <= 16 ? "chip brief" : "chip"),
        element("small", `${volume(run.volume)}${time(run)}`),
      ]),
    );
    return [element("h3", title), element("ul", items.length ? items : element("li", "None.", {}, "muted"))];
  }

  function show(wanted) {
    const hour = Math.min(Math.max(wanted, 0), horizon), soon = hour + SECOND;
    slider.value = hour;
    slider.setAttribute("aria-valuetext", when(hour));
    document.getElementById("moment").textContent = when(hour);
    data.tapes.forEach((tape, index) => drawPipe(tape, index, hour));
    drawPressure(hour);
    const underWay = data.runs.filter((run) => run.start <= soon && soon < run.end).sort((a, b) => a.place - b.place);
    for (const place of all(".place")) place.classList.toggle("busy", underWay.some((run) => run.place === Number(place.dataset.place)));
    const toCome = data.runs.filter((run) => run.start > soon).slice(0, MOVES_TO_COME);
    document.getElementById("moves").replaceChildren(
      ...moveList("Next moves", toCome, (run) => ` from ${when(run.start)}`),
      ...moveList("Under way", underWay, (run) => ` in all, until ${when(run.end)}`),
    );
    for (const sheet of sheets) {
      const { start, end, left, right } = scaleOf(sheet), cursor = sheet.querySelector(".cursor");
      cursor.hidden = hour < start || hour > end;
      cursor.style.left = `${100 * (left + ((hour - start) / (end - start)) * (right - left))}%`;
    }
  }

  const scaleOf = (sheet) => Object.fromEntries(Object.entries(sheet.dataset).map(([key, value]) => [key, Number(value)]));

  function chooseSheet(chosen) {
    sheets.forEach((sheet, at) => sheet.classList.toggle("put-away", at !== chosen));
    tabs.forEach((tab, at) => tab.setAttribute("aria-pressed", at === chosen));
  }

  const now = () => Number(slider.value);
  slider.addEventListener("input", () => show(now()));
  document.getElementById("later").addEventListener("click", () => show(moveHours.find((hour) => hour > now() + SECOND) ?? horizon));
  document.getElementById("earlier").addEventListener("click", () => show(moveHours.filter((hour) => hour < now() - SECOND).pop() ?? 0));
  tabs.forEach((tab, at) => tab.addEventListener("click", () => chooseSheet(at)));
  for (const sheet of sheets) {
    sheet.querySelector(".graph").addEventListener("click", (event) => {
      const { start, end, left, right } = scaleOf(sheet), box = event.currentTarget.getBoundingClientRect();
      const share = ((event.clientX - box.left) / box.width - left) / (right - left);
      show(start + Math.min(Math.max(share, 0), 1) * (end - start));
    });
  }

  let closed = [];
  addEventListener("beforeprint", () => (closed = all("details:not([open])")).forEach((part) => (part.open = true)));
  addEventListener("afterprint", () => closed.forEach((part) => (part.open = false)));

  all(".controls, .tabs").forEach((part) => (part.hidden = false));
  if (matchMedia("(max-width: 720px)").matches) all(".long-on-phone").forEach((part) => (part.open = false));
  chooseSheet(0);
  show(now());
})();
