// A group's standing: its regret, its risk and the incidents, taken together. Nothing here touches the page.
// `app/replay/standing.py` decides the same for the terminal.
"use strict";

const standing = (() => {
  const ALARMS = ["failing", "risk_too_low", "risk_too_high", "open_incident"];
  const CALM = ["broken_input", "ok", "too_little_data", "not_audited"];
  const parts = (where) => where.map(({ feature, op, value }) => JSON.stringify([feature, op, value ?? null]));

  /** Whether every condition of `outer` is one of `inner`'s. */
  const contains = (outer, inner) => parts(outer.where).every((part) => parts(inner.where).includes(part));

  const incidents = (report, state) => (report.incidents ?? []).filter((incident) => incident.state === state);
  const isAbout = (incident, group) =>
    Boolean(group.where) && contains(group, incident) && contains(incident, group);
  const hasWrongRisk = ({ risk }) => risk?.status === "too_low" || risk?.status === "too_high";

  /** Whether the period's totals show a wrong risk. If it was confined to a stretch, they may not. */
  function showsInTotals({ risk }) {
    if (!hasWrongRisk({ risk })) return false;
    const stretch = risk.stretch ?? risk;
    const gap = risk.observed - risk.expected;
    const isSlight = risk.label !== null && Math.abs(gap) < risk.expected / 5;
    return stretch.rounds === risk.rounds || (!isSlight && gap / (stretch.observed - stretch.expected) >= 0.5);
  }

  /** Whether some of an incident lies in the report's period. One that has no time lies before every date. */
  function isInPeriod(report, { kind, began, resolved }) {
    if (report.until && !(Date.parse(began.time) < Date.parse(report.until))) return false;
    if (!resolved) return true;
    if (report.since && !(Date.parse(resolved.time) >= Date.parse(report.since))) return false;
    const latest = kind === "input" ? report.predicted : report.as_of_round;
    return !(report.window && !report.until && resolved.round <= latest - report.window);
  }

  /** The open incidents that had begun by the end of the report's period. */
  const current = (report) => incidents(report, "open").filter((incident) => isInPeriod(report, incident));

  /** Whether an incident is about the same label as a group's wrong risk, and goes the same way. */
  const agrees = (incident, { risk }) =>
    incident.kind === "risk" &&
    incident.label === risk.label &&
    incident.observed > incident.expected === (risk.status === "too_low");

  function of(report, group) {
    if (group.unknown_features?.length) return "unknown_feature";
    if (group.status === "failing") return "failing";
    const open = current(report).filter((incident) => isAbout(incident, group));
    const failures = open.filter(({ kind }) => kind !== "input");
    // A group may have gone wrong one way before, and the other way now. Then the present one is named.
    if (hasWrongRisk(group) && failures.every((incident) => incident.kind !== "risk" || agrees(incident, group)))
      return `risk_${group.risk.status}`;
    if (failures.length) return "open_incident";
    if (open.length) return "broken_input";
    if (!group.rounds && group.before_labels?.decisions) return "not_audited";
    // With a rare event regret is near 0 whatever the probabilities are, so it alone cannot vouch for a group.
    // Nor can it under regression, where even a biased forecast tends to beat a simple rule.
    const isUnjudged = isRegression(report)
      ? group.risk?.status !== "ok"
      : group.risk?.status === "too_little_data" && group.risk.rounds === group.rounds;
    return isUnjudged ? "too_little_data" : group.status;
  }

  const isAlarm = (report, group) => ALARMS.includes(of(report, group));

  /** The groups that fail only because they overlap this one. */
  const echoes = (report, group) => report.groups.filter(({ echo_of }) => echo_of === group.name);

  /** The failing groups without their echoes. Everyone is one of them if it has echoes or an incident. */
  function causes(report) {
    const { overall } = report;
    const hasIncident = current(report).some((incident) => incident.kind !== "input" && isAbout(incident, overall));
    const hasEchoes = new Set(report.groups.map(({ echo_of }) => echo_of));
    const isCause = (group) => hasEchoes.has(group.name) || (isAlarm(report, group) && !group.echo_of);
    return [...(hasIncident || hasEchoes.has(overall.name) ? [overall] : []), ...report.groups.filter(isCause)];
  }

  /** The groups that raise an alarm first, and those that cannot be judged last; else in the report's order. */
  function ranked(report) {
    const places = new Map(report.groups.map((group) => [group, CALM.indexOf(of(report, group))]));
    return report.groups.toSorted((a, b) => places.get(a) - places.get(b));
  }

  /** The resolved incident in risk that accounts for a group: its own, or one that it contains or echoes. */
  const resolvedFor = (report, group) =>
    incidents(report, "resolved").find(
      (incident) =>
        agrees(incident, group) &&
        isInPeriod(report, incident) &&
        (incident.echoes.includes(group.name) || (group.where && contains(group, incident))),
    );

  return {
    of,
    isAlarm,
    echoes,
    causes,
    ranked,
    incidents,
    current,
    isInPeriod,
    isAbout,
    hasWrongRisk,
    showsInTotals,
    resolvedFor,
  };
})();
