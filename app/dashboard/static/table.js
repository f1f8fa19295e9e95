// The table of groups: sorted, searched, and walked with the arrow keys.
"use strict";

const groupKey = (group) => JSON.stringify([group.source === "declared", group.name, group.where]);

function groupTable(onChoose) {
  const COLUMNS = [
    { id: "name", title: "Group", by: (group) => group.name, ascending: true },
    { id: "standing", title: "Status", by: (group) => ranked.indexOf(group), ascending: true },
    { id: "rounds", title: "Rounds", by: (group) => group.rounds },
    { id: "risk", title: "Observed / expected", by: (group) => excess(group.risk) },
    { id: "loss", title: "Loss", by: (group) => group.loss },
    { id: "regret", title: "Regret", by: (group) => group.regret },
    { id: "trend", title: "Over time" },
  ];
  const excess = (risk) => (risk ? risk.observed - risk.expected : 0);
  const collator = new Intl.Collator(undefined, { numeric: true });
  const body = byId("rows");
  const rows = new Map();
  let report,
    chosen,
    ranked,
    shown = [];
  let order = { column: COLUMNS[1], ascending: true };

  const headings = COLUMNS.map((column) => {
    const heading = element("th", column.id, column.by ? element("button", "", column.title) : column.title);
    heading.scope = "col";
    heading.querySelector("button")?.addEventListener("click", () => {
      order = { column, ascending: order.column === column ? !order.ascending : Boolean(column.ascending) };
      draw();
    });
    return heading;
  });
  byId("headings").append(...headings);
  byId("search").addEventListener("input", draw);
  byId("download").addEventListener("click", () => csv.download(report, [report.overall, ...shown]));

  body.addEventListener("keydown", (event) => {
    const row = event.target.closest("tr");
    const next = {
      ArrowDown: row.nextElementSibling,
      ArrowUp: row.previousElementSibling,
      Home: body.firstElementChild,
      End: body.lastElementChild,
    }[event.key];
    if (!next) return;
    event.preventDefault();
    onChoose(next.dataset.key, false);
    next.querySelector("button").focus();
  });
  body.addEventListener("click", (event) => onChoose(event.target.closest("tr").dataset.key, true));

  const isAboutRisk = (group) => group.status !== "failing" && standing.hasWrongRisk(group);

  function trendOf(group) {
    const { regret, observed, expected } = group.series;
    return isAboutRisk(group) ? observed.map((count, at) => count - expected[at]) : regret;
  }

  /** All are drawn to one scale, no finer than a tenth of all loss, so that noise looks like noise. */
  function spark(group, scale) {
    const values = trendOf(group);
    const low = Math.min(...values),
      high = Math.max(...values);
    const range = Math.max(high - low, scale);
    const y = (value) => (10 + (18 * ((low + high) / 2 - value)) / range).toFixed(1);
    const drawing = fromTemplate("spark");
    const points = values.map((value, at) => `${((64 * at) / (values.length - 1)).toFixed(1)},${y(value)}`);
    drawing.querySelector("polyline").setAttribute("points", points.join(" "));
    for (const end of ["y1", "y2"]) drawing.querySelector("line").setAttribute(end, y(0));
    return drawing;
  }

  function newRow(key, group) {
    const name = element("th", "name", element("button", "", group.name), element("span"));
    name.scope = "row";
    const row = element("tr", "", name, ...COLUMNS.slice(1).map((column) => element("td", column.id)));
    row.dataset.key = key;
    rows.set(key, row);
    return row;
  }

  function update(row, group, scale) {
    const [name, status, rounds, risk, loss, regret, trend] = row.cells;
    const isOrdinary = group.source === "attribute";
    row.className = `${toneOf(report, group)}${group === report.overall ? " overall" : ""}`;
    regret.classList.toggle("alarm", group.status === "failing");
    risk.classList.toggle("alarm", standing.hasWrongRisk(group));
    row.setAttribute("aria-current", row.dataset.key === chosen);
    fill(
      name.lastChild,
      statusBadge(report, group),
      ...(isOrdinary ? [] : [" ", element("small", "", group.source)]),
    );
    fill(status, statusBadge(report, group));
    fill(rounds, words.number(group.rounds));
    fill(risk, group.risk ? [group.risk.observed, group.risk.expected].map(words.number).join(" / ") : "–");
    fill(loss, group.rounds ? words.number(group.loss) : "–");
    const isJudged = group.status !== "too_little_data";
    fill(regret, isJudged ? `${group.lower_bound ? "≥ " : ""}${words.number(group.regret)}` : "–");
    fill(trend, isJudged || isAboutRisk(group) ? spark(group, scale) : "");
  }

  function matching() {
    const terms = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
    const { by } = order.column;
    const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
    return report.groups
      .filter((group) => {
        const conditions = (group.where ?? []).map(words.condition).join(" ");
        const text =
          `${group.name} ${conditions} ${group.source} ${words.STATUS[standing.of(report, group)]}`.toLowerCase();
        return terms.every((term) => text.includes(term));
      })
      .sort((a, b) => compare(by(a), by(b)) * (order.ascending ? 1 : -1));
  }

  function draw() {
    ranked = standing.ranked(report);
    byId("groups").classList.toggle("with-risk", Boolean(report.overall.risk));
    shown = matching();
    const focused = body.contains(document.activeElement) ? document.activeElement : null;
    const listed = new Map(shown.map((group) => [groupKey(group), group]));
    if (!byId("search").value.trim()) listed.set(groupKey(report.overall), report.overall);
    for (const [key, row] of rows) {
      if (!listed.has(key)) (row.remove(), rows.delete(key));
    }
    const scale = Math.max(
      1e-9,
      Math.abs(report.overall.loss) / 10,
      ...report.groups.map((group) => Math.abs(group.regret)),
    );
    const entry = listed.has(chosen) ? chosen : listed.keys().next().value;
    [...listed].forEach(([key, group], at) => {
      const row = rows.get(key) ?? newRow(key, group);
      update(row, group, scale);
      row.querySelector("button").tabIndex = key === entry ? 0 : -1;
      if (body.children[at] !== row) body.insertBefore(row, body.children[at] ?? null);
    });
    if (focused)
      (focused.isConnected ? focused : body.querySelector("button"))?.focus({ preventScroll: true });
    COLUMNS.forEach((column, at) => {
      if (column === order.column) headings[at].ariaSort = order.ascending ? "ascending" : "descending";
      else headings[at].removeAttribute("aria-sort");
    });
    const all = report.groups.length;
    fill(byId("group-count"), shown.length === all ? words.number(all) : `${shown.length} of ${all}`);
    byId("no-rows").hidden = listed.size > 0;
    fill(byId("no-rows"), `No group matches “${byId("search").value}”.`);
  }

  return (newReport, newChosen) => {
    [report, chosen] = [newReport, newChosen];
    draw();
  };
}
