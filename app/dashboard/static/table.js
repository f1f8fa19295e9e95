// The table of groups: sorted, searched, and walked with the arrow keys.
"use strict";

const groupKey = (group) => JSON.stringify([group.source === "declared", group.name, group.where]);

function groupTable(onChoose) {
  // A column is sorted `by` a value, and `show`s a cell. One with a `task` is only for models of that task.
  const COLUMNS = [
    { id: "name", title: "Group", by: (group) => group.name, ascending: true },
    {
      id: "standing",
      title: "Status",
      by: (group) => ranked.indexOf(group),
      ascending: true,
      show: (group) => statusBadge(report, group),
    },
    { id: "rounds", title: "Rounds", by: (group) => group.rounds, show: (group) => words.number(group.rounds) },
    {
      id: "risk",
      task: "classification",
      title: "Observed / expected",
      by: (group) => excess(group.risk),
      show: riskCell,
      isAlarm: standing.showsInTotals,
    },
    { ...field("loss", "Loss", words.number), task: "classification" },
    {
      ...field("bias", "Bias", words.signed),
      task: "regression",
      by: (group) => Math.abs(group.bias),
      isAlarm: standing.showsInTotals,
    },
    { ...field("rmse", "RMSE", words.size), task: "regression" },
    {
      id: "regret",
      title: "Regret",
      by: regretOf,
      show: (group) =>
        isJudged(group) ? `${group.lower_bound ? "≥ " : ""}${words.unit(report).figure(regretOf(group))}` : "–",
      isAlarm: (group) => group.status === "failing",
    },
    {
      ...field("coverage", "Coverage", words.percent),
      task: "regression",
      by: (group) => group.coverage ?? 1,
      ascending: true,
    },
    { ...field("width", "Width", words.size), task: "regression" },
    {
      id: "saved",
      title: "Saved",
      by: savedOf,
      show: (group) => (group.saved === null ? "–" : words.unit(report).figure(savedOf(group))),
    },
    { id: "trend", title: "Over time", show: spark },
  ];
  const RATES = Object.entries(rates.NAMES).map(([id, title]) => ({
    id,
    title,
    by: (group) => rates.of(report, group, id) ?? -1,
    show: (group) => (rates.of(report, group, id) === null ? "–" : words.percent(rates.of(report, group, id))),
  }));
  const excess = (risk) => (risk ? risk.observed - risk.expected : 0);
  const collator = new Intl.Collator(undefined, { numeric: true });
  const body = byId("rows");
  const rows = new Map();
  const unfolded = new Set(); // the names of the groups whose echoes are shown
  let report,
    chosen,
    ranked,
    layout,
    columns,
    order,
    scale,
    shown = [];

  function field(id, title, write) {
    return { id, title, by: (group) => group[id], show: (group) => (group.rounds ? write(group[id]) : "–") };
  }

  function riskCell(group) {
    const { risk } = group;
    if (!risk) return "–";
    const both = ({ observed, expected }) => [observed, expected].map(words.number).join(" / ");
    const isHidden = risk.stretch && !standing.showsInTotals(group);
    // Of two labels, every row counts the rarer. Of more, each counts the one that was misjudged most in its group.
    const notes = [
      report.labels.length > 2 && element("small", "counted", words.label(risk.label)),
      isHidden && element("small", "stretch", `${both(risk.stretch)} in a stretch`),
    ];
    return element("span", "", both(risk), ...notes.filter(Boolean));
  }

  function regretOf({ loss, regret, cases }) {
    return cases && words.unit(report).gain(loss, regret, cases);
  }

  /** In shadow mode, what going live would have saved. */
  function savedOf({ baseline_loss, baseline_cases, saved, would_save }) {
    const gain = report.mode === "shadow" ? would_save : saved;
    return baseline_cases && gain ? words.unit(report).gain(baseline_loss, gain, baseline_cases) : 0;
  }

  function newHeading(column) {
    const heading = element("th", column.id, column.by ? element("button", "", column.title) : column.title);
    heading.scope = "col";
    heading.querySelector("button")?.addEventListener("click", () => {
      order = { column, ascending: isSortedBy(column) ? !order.ascending : Boolean(column.ascending) };
      draw();
    });
    return heading;
  }

  const isSortedBy = ({ title }) => order?.column.title === title;

  /** Without a labelled round, only what is known before labels can be shown. */
  function chosenColumns() {
    const hasDecisions = Boolean(report.overall.before_labels?.decisions);
    byId("rates-choice").hidden = isRegression(report) || !report.rounds;
    byId("decided-choice").hidden = !hasDecisions || !report.rounds;
    const isDecided = hasDecisions && (byId("show-decided").checked || !report.rounds);
    byId("groups").classList.toggle("before-labels", isDecided);
    if (isDecided) return [...COLUMNS.slice(0, 2), ...decided.columns(report)];
    if (byId("show-rates").checked && !isRegression(report)) return [...COLUMNS.slice(0, 3), ...RATES];
    return COLUMNS.filter((column) => !column.task || (column.task === "regression") === isRegression(report));
  }

  /** The headings and the rows are made anew only if the columns are others. */
  function layOut() {
    columns = chosenColumns();
    order = columns.some(isSortedBy)
      ? { ...order, column: columns.find(isSortedBy) }
      : { column: COLUMNS[1], ascending: true };
    const titles = JSON.stringify(columns.map(({ title }) => title));
    if (titles === layout) return;
    layout = titles;
    byId("headings").replaceChildren(...columns.map(newHeading));
    body.replaceChildren();
    rows.clear();
  }

  byId("search").addEventListener("input", draw);
  byId("show-rates").addEventListener("change", () => ((byId("show-decided").checked = false), draw()));
  byId("show-decided").addEventListener("change", () => ((byId("show-rates").checked = false), draw()));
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
  body.addEventListener("click", (event) => {
    const { key, name } = event.target.closest("tr").dataset;
    if (!event.target.matches(".unfold")) return onChoose(key, true);
    if (!unfolded.delete(name)) unfolded.add(name);
    draw();
  });

  const isJudged = (group) => group.status !== "too_little_data";
  const isAboutRisk = (group) => group.status !== "failing" && standing.hasWrongRisk(group);

  /** Nothing for a group that cannot be judged. */
  function trendOf(group) {
    if (isRegression(report)) {
      const isShown = group.risk && standing.of(report, group) !== "too_little_data";
      return isShown ? means.movingBias(group) : null;
    }
    const { regret, observed, expected } = group.series;
    if (isAboutRisk(group)) return observed.map((count, at) => count - expected[at]);
    return isJudged(group) ? regret : null;
  }

  /** All lines are drawn to one scale, no finer than a tenth of all loss or two RMSEs, so noise looks like noise. */
  function trendScale() {
    const { overall, groups } = report;
    if (isRegression(report)) return 2 * overall.rmse || 1;
    return Math.max(1e-9, Math.abs(overall.loss) / 10, ...groups.map((group) => Math.abs(group.regret)));
  }

  function spark(group) {
    const values = trendOf(group);
    if (!values) return "";
    const known = values.filter((value) => value !== null);
    const low = Math.min(...known),
      high = Math.max(...known);
    // Events are not in the units of the loss, and a wrong forecast is known to be no noise.
    const range = Math.max(high - low, !isRegression(report) && isAboutRisk(group) ? 1 : scale);
    const y = (value) => (10 + (18 * ((low + high) / 2 - value)) / range).toFixed(1);
    const drawing = fromTemplate("spark");
    const points = values.flatMap((value, at) =>
      value === null ? [] : `${((64 * at) / (values.length - 1)).toFixed(1)},${y(value)}`,
    );
    drawing.querySelector("polyline").setAttribute("points", points.join(" "));
    for (const end of ["y1", "y2"]) drawing.querySelector("line").setAttribute(end, y(0));
    return drawing;
  }

  function newRow(key, group) {
    const name = element("th", "name", element("button", "choose", group.name), element("span"), element("button", "unfold"));
    name.scope = "row";
    const row = element("tr", "", name, ...columns.slice(1).map((column) => element("td", column.id)));
    Object.assign(row.dataset, { key, name: group.name });
    rows.set(key, row);
    return row;
  }

  function update(row, group) {
    const [name, ...cells] = row.cells;
    const isWaiting = !group.rounds && group.before_labels?.decisions && !columns.some(({ id }) => id === "decisions");
    const waiting = isWaiting && decided.count(report, group.before_labels);
    const isUnderCause = isFolding() && isFolded(group) && group !== report.overall;
    const remarks = [
      group.source !== "attribute" && group.source,
      group.echo_of && (isUnderCause || group === report.overall ? "echo" : `echo of “${group.echo_of}”`),
      waiting && `${waiting} ${words.plural(waiting, "decision")}`,
    ].filter(Boolean);
    row.className = `${toneOf(report, group)}${group === report.overall ? " overall" : ""}`;
    row.classList.toggle("echo", isUnderCause);
    row.setAttribute("aria-current", row.dataset.key === chosen);
    const [, about, unfold] = name.children;
    fill(about, statusBadge(report, group), ...remarks.flatMap((remark) => [" ", element("small", "", remark)]));
    const echoes = isFolding() ? foldedUnder(group).length : 0;
    unfold.hidden = !echoes;
    unfold.ariaExpanded = unfolded.has(group.name);
    fill(unfold, echoes ? `${words.number(echoes)} ${echoes === 1 ? "echo" : "echoes"}` : "");
    columns.slice(1).forEach((column, at) => {
      if (column.isAlarm) cells[at].classList.toggle("alarm", column.isAlarm(group));
      fill(cells[at], column.show(group));
    });
  }

  function matching() {
    const { by } = order.column;
    const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
    const textOf = (group) =>
      [group.name, ...(group.where ?? []).map(words.condition), group.source, words.status(report, group)].join(" ");
    const found = searchGroups(report.groups, byId("search").value, textOf);
    return found.toSorted((a, b) => compare(by(a), by(b)) * (order.ascending ? 1 : -1));
  }

  /** A search, or another order, shows every group in its own place. */
  const isFolding = () => order.column.id === "standing" && !byId("search").value.trim();

  /** A declared group is always shown. */
  const isFolded = (group) => Boolean(group.echo_of) && group.source !== "declared";
  const foldedUnder = (cause) => standing.echoes(report, cause).filter(isFolded);

  function withEchoesFolded(groups) {
    const isPrinting = document.body.classList.contains("printing");
    const isOpen = (echo) => isPrinting || unfolded.has(echo.echo_of) || groupKey(echo) === chosen;
    const under = (cause) => foldedUnder(cause).filter(isOpen);
    return [...groups.filter((group) => !isFolded(group)).flatMap((group) => [group, ...under(group)]), ...under(report.overall)];
  }

  function draw() {
    layOut();
    ranked = standing.ranked(report);
    byId("groups").classList.toggle("with-rates", columns.includes(RATES[0]));
    byId("groups").classList.toggle("with-risk", Boolean(report.overall.risk));
    byId("groups").classList.toggle("with-baseline", report.overall.saved !== null && !doubts.cause(report));
    shown = matching();
    const focused = body.contains(document.activeElement) ? document.activeElement : null;
    const listed = new Map((isFolding() ? withEchoesFolded(shown) : shown).map((group) => [groupKey(group), group]));
    if (!byId("search").value.trim()) listed.set(groupKey(report.overall), report.overall);
    for (const [key, row] of rows) {
      if (!listed.has(key)) (row.remove(), rows.delete(key));
    }
    scale = trendScale();
    const entry = listed.has(chosen) ? chosen : listed.keys().next().value;
    [...listed].forEach(([key, group], at) => {
      const row = rows.get(key) ?? newRow(key, group);
      update(row, group);
      for (const button of row.querySelectorAll("button")) button.tabIndex = key === entry ? 0 : -1;
      if (body.children[at] !== row) body.insertBefore(row, body.children[at] ?? null);
    });
    if (focused)
      (focused.isConnected ? focused : body.querySelector("button"))?.focus({ preventScroll: true });
    const headings = byId("headings").cells;
    columns.forEach((column, at) => {
      if (isSortedBy(column)) headings[at].ariaSort = order.ascending ? "ascending" : "descending";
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
