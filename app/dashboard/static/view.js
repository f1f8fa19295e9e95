// A report on the page. The live dashboard and a saved file both show theirs through this.
"use strict";

const view = (() => {
  const MARKS = { failing: "▲", ok: "✓", waiting: "…", away: "!" };
  const drawTable = groupTable(choose);
  const drawDetail = groupDetail();
  const incidents = incidentList(openIncident);
  let report = null;
  let subject = null;
  let chosen = null; // until someone chooses, the detail follows the worst group
  let asking = new AbortController();

  /** What the live page adds: `measure(where, signal)` resolves to a group, and `place()` is the rest of its address. */
  const hooks = {
    measure: () => Promise.reject(new Error("This file does not hold it.")),
    place: () => ({}),
  };

  function say(tone, headline, subline = "") {
    byId("summary").dataset.tone = tone;
    fill(byId("mark"), MARKS[tone]);
    fill(byId("headline"), headline);
    fill(byId("subline"), subline);
  }

  const listedGroups = () => [report.overall, ...report.groups];

  /** From now on, no answer to an earlier question is shown. Returns the signal for the next one. */
  function stopAsking() {
    asking.abort();
    asking = new AbortController();
    return asking.signal;
  }

  /** The group with some conditions, or null if something else is chosen before the answer comes. */
  async function measure(where) {
    const signal = stopAsking();
    try {
      const group = await hooks.measure(where, signal);
      return signal.aborted ? null : group;
    } catch (error) {
      if (signal.aborted) return null;
      throw error;
    }
  }

  /** What someone has pressed is brought into view, and is a step for Back. Walking the table is neither. */
  function showGroup(group, isPressed, incidentId = null) {
    chosen = group;
    stopAsking();
    incidents.mark(incidentId);
    fill(byId("detail-error"));
    // The audit may drop a group from its list, unless it is declared. Its conditions then still find it.
    const where = group.where?.length && group.source !== "declared" ? JSON.stringify(group.where) : null;
    const which = incidentId ? { incident: incidentId } : { group: group.name, where };
    address.change({ ...hooks.place(), ...address.NO_GROUP, ...which }, isPressed);
    drawGroups();
    if (isPressed) byId("detail").scrollIntoView({ block: "nearest" });
  }

  function choose(key, isPressed) {
    showGroup(listedGroups().find((group) => groupKey(group) === key), isPressed);
  }

  /** Shows the group with some conditions. Resolves to false if something else was chosen meanwhile. */
  async function ask(where) {
    const group = await measure(where);
    if (!group) return false;
    showGroup(group, true);
    byId("detail").focus({ preventScroll: true });
    return true;
  }

  /** A group that the report does not list is asked for. */
  async function openIncident(incident, isPressed) {
    incidents.mark(incident.id);
    address.change({ ...hooks.place(), ...address.NO_GROUP, incident: incident.id }, isPressed);
    if (byId("report").hidden) throw new Error("The report is not available.");
    const listed = listedGroups().find((group) => standing.isAbout(incident, group));
    const group = listed ?? report.incident_groups?.[incident.id] ?? (await measure(incident.where));
    if (!group) return;
    showGroup(listed ?? { ...group, incident: incident.id, unknown_features: [] }, isPressed, incident.id);
    if (isPressed) byId("detail").focus({ preventScroll: true });
  }

  /** Drops the chosen group, and any question that is still open. */
  function forgetGroup() {
    chosen = null;
    stopAsking();
    incidents.mark(null);
    fill(byId("detail-error"));
  }

  /** Shows the incident or the group that the address names, or else the worst. */
  async function followAddress() {
    const [incident, name, where] = ["incident", "group", "where"].map(address.get);
    forgetGroup();
    if (incident && incidents.goTo(incident)) return;
    if (byId("report").hidden) return;
    drawGroups();
    if (!name) return;
    try {
      const listed = listedGroups().find((group) => group.name === name);
      if (!listed && !where) throw new Error("The report does not list it.");
      const group = listed ?? (await measure(JSON.parse(where)));
      if (group) showGroup(group, false);
    } catch (error) {
      fill(byId("detail-error"), `The group “${name}” cannot be shown, so this is another. ${error.message}`);
    }
  }

  function drawGroups() {
    const isAnswer = chosen && "as_of_round" in chosen;
    const listed = chosen && listedGroups().find((group) => groupKey(group) === groupKey(chosen));
    const [worst = report.overall] = standing.causes(report);
    const group = (isAnswer ? chosen : listed) ?? worst;
    drawTable(report, groupKey(group));
    drawDetail(report, group);
  }

  function drawFigures() {
    const { overall, rounds } = report;
    const weighted = overall.cases === rounds ? "" : `weighted, for ${words.counted(overall.cases, "case")}`;
    const unit = words.unit(report);
    const { name: lossName, each: perRound } = unit;
    const failing = standing.causes(report).length;
    const echoes = report.groups.filter((group) => group.echo_of).length;
    const behind = report.behind ? `${words.number(report.behind)} more to come` : "";
    const figures = [
      figure("Rounds audited", words.number(rounds), behind || weighted),
      standing.of(report, overall) === "too_little_data" && !failing
        ? figure("Failing groups", "–", "too early to say")
        : figure(
            "Failing groups",
            words.number(failing),
            echoes
              ? `and ${words.number(echoes)} ${echoes === 1 ? "echo" : "echoes"}`
              : `of ${words.number(report.groups.length)}`,
            failing > 0,
          ),
      figure(`${lossName} as served`, unit.rate(overall.loss, overall.cases), perRound),
    ];
    if (isRegression(report)) {
      figures.splice(
        2,
        0,
        figure("Bias", words.signed(overall.bias), "", standing.showsInTotals(overall)),
        figure("Coverage", words.percent(overall.coverage), `${words.size(overall.width)} wide`),
      );
    } else if (overall.risk) {
      const { label, observed, expected } = overall.risk;
      const [term, note] = [words.sentence(`${words.label(label)} observed`), `${words.number(expected)} expected`];
      figures.splice(2, 0, figure(term, words.number(observed), note, standing.showsInTotals(overall)));
    }
    function saving(gain, saved, lost) {
      if (doubts.cause(report)) return figure(saved, "unknown", "see the warning");
      const amount = unit.figure(Math.abs(gain));
      return figure(gain < 0 ? lost : saved, amount, unit.noun(amount));
    }
    // Better probabilities of a rare event change no action, so a saving of 0 would say nothing about them.
    const isTelling = (gain) => gain !== null && (gain !== 0 || !overall.risk);
    if (report.mode === "shadow" && isTelling(overall.would_save)) {
      figures.push(
        figure(`${lossName} if live`, unit.rate(overall.learner_loss, overall.cases), perRound),
        saving(
          unit.gain(overall.loss, overall.would_save, overall.cases),
          "Going live would have saved",
          "Going live would have added",
        ),
      );
    } else if (report.mode === "live" && overall.baseline_rounds && isTelling(overall.saved)) {
      const ours = unit.rate(overall.baseline_loss - overall.saved, overall.baseline_cases);
      const note = overall.baseline_rounds < rounds ? `${perRound} where given, and ours there ${ours}` : perRound;
      figures.push(
        figure(`${lossName} of baseline`, unit.rate(overall.baseline_loss, overall.baseline_cases), note),
        saving(
          unit.gain(overall.baseline_loss, overall.saved, overall.baseline_cases),
          "Saved against the baseline",
          "Added to the baseline's",
        ),
      );
    }
    if (report.unknown) figures.push(figure("Saved against the baseline", "unknown", "labels are hidden"));
    fill(byId("figures"), ...figures);
  }

  function drawCorrections() {
    const corrections = words.corrections(report);
    const served = report.isSaved ? "Corrected by the end " : "Being corrected ";
    const title = report.mode === "live" ? served : "Would be corrected if live ";
    fill(byId("corrected-title"), title, element("span", "count", String(corrections.length || "")));
    fill(
      byId("corrections"),
      ...corrections.map(({ name, when, how }) => {
        const head = element("div", "panel-head", element("b", "", name), element("span", "hint", when));
        return element("li", "", head, element("p", "hint", how));
      }),
    );
    fill(byId("corrected-summary"), report.departures?.decisions ? report.departures.summary : "");
    byId("corrected-help").hidden = corrections.length > 0;
  }

  function groupsHelp() {
    const rule = /^stumps?$/.test(report.comparator) ? "one-condition rule" : `rule (${report.comparator})`;
    if (isRegression(report)) {
      const blind = report.rounds - (report.overall.risk?.rounds ?? 0);
      const caveat = ` It counts the ${words.counted(blind, "round")} answered before the size of the errors was known.`;
      return (
        "Bias is the forecast less the label, on average; the line shows it over time. " +
        `Regret is a group's RMSE, less that of its best ${rule} in hindsight. ` +
        "Width is the mean of the 90% intervals, and coverage is the share of labels inside them." +
        (blind > report.rounds / 100 ? caveat : "")
      );
    }
    const risk = report.overall.risk
      ? " Where a forecast is wrong, the line over time is observed less expected."
      : "";
    return `Regret is a group's loss, less that of its best ${rule} in hindsight.${risk}`;
  }

  /** The chosen group stays while `newSubject`, which stands for the model and the period, is the same. */
  function show(newReport, newSubject) {
    if (newSubject !== subject) forgetGroup();
    [report, subject] = [newReport, newSubject];
    say(...doubts.qualified(report, words.summary(report)));
    incidents.draw(report);
    drawVerdict(report);
    drawControl(report);
    fill(byId("scope"), report.rounds ? [words.scope(report), report.unknown].filter(Boolean).join(" ") : "");
    byId("report").hidden = !(report.rounds || report.overall.before_labels?.decisions || report.incidents?.length);
    if (byId("report").hidden) return;
    byId("report").classList.toggle("regression", isRegression(report));
    byId("figures").hidden = byId("corrected").hidden = !report.rounds;
    fill(byId("groups-help"), report.rounds ? groupsHelp() : "");
    decided.draw(byId("decided"), report, report.overall);
    drawGroups();
    if (!report.rounds) return;
    drawFigures();
    drawCorrections();
  }

  function setTheme(theme) {
    document.documentElement.dataset.theme = theme;
    fill(byId("theme"), theme === "dark" ? "Light" : "Dark");
    byId("theme").ariaLabel = `Switch to the ${theme === "dark" ? "light" : "dark"} theme`;
    if (!byId("report").hidden) drawGroups();
  }

  const dark = matchMedia("(prefers-color-scheme: dark)");
  const followSystem = () =>
    setTheme(remembered("localStorage", "theme") ?? (dark.matches ? "dark" : "light"));
  dark.addEventListener("change", followSystem);
  byId("theme").addEventListener("click", () => {
    setTheme(
      remembered(
        "localStorage",
        "theme",
        document.documentElement.dataset.theme === "dark" ? "light" : "dark",
      ),
    );
  });
  followSystem();

  // Paper is white, and nothing can be unfolded on it.
  addEventListener("beforeprint", () => {
    const { theme } = document.documentElement.dataset;
    const folded = document.querySelectorAll("details:not([open])");
    for (const part of folded) part.open = true;
    document.body.classList.add("printing");
    setTheme("light");
    const restore = () => {
      for (const part of folded) part.open = false;
      document.body.classList.remove("printing");
      setTheme(theme);
    };
    addEventListener("afterprint", restore, { once: true });
  });

  return { say, show, ask, forgetGroup, followAddress, hooks, drawIncidents: incidents.draw };
})();
