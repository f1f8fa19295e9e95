// A group's standing: its regret, its risk and the incidents, taken together. Nothing here touches the page.
"use strict";

const standing = (() => {
  const ALARMS = ["failing", "risk_too_low", "risk_too_high", "open_incident"];
  const parts = (where) => where.map(({ feature, op, value }) => JSON.stringify([feature, op, value ?? null]));

  /** Whether every condition of `outer` is one of `inner`'s. */
  const contains = (outer, inner) => parts(outer.where).every((part) => parts(inner.where).includes(part));

  const incidents = (report, state) => (report.incidents ?? []).filter((own) => own.state === state);
  const isAbout = (incident, group) =>
    Boolean(group.where) && contains(group, incident) && contains(incident, group);
  const hasWrongRisk = ({ risk }) => risk?.status === "too_low" || risk?.status === "too_high";

  function of(report, group) {
    if (group.status === "failing") return "failing";
    if (hasWrongRisk(group)) return `risk_${group.risk.status}`;
    const isOpen = group.rounds && incidents(report, "open").some((own) => isAbout(own, group));
    if (isOpen) return "open_incident";
    // With a rare event regret is near 0 whatever the probabilities are, so it alone cannot vouch for a group.
    // Nor can it under regression, where even a biased forecast tends to beat a simple rule.
    const isUnjudged = isRegression(report)
      ? group.risk?.status !== "ok"
      : group.risk?.status === "too_little_data" && group.risk.rounds === group.rounds;
    return isUnjudged ? "too_little_data" : group.status;
  }

  const isAlarm = (report, group) => ALARMS.includes(of(report, group));

  /** The groups that need attention, and then the rest, each in the report's order. */
  const ranked = (report) => report.groups.toSorted((a, b) => isAlarm(report, b) - isAlarm(report, a));

  /** The resolved incident in risk that accounts for a group: its own, or one that it contains or echoes. */
  const resolvedFor = (report, group) =>
    incidents(report, "resolved").find(
      (own) =>
        own.kind === "risk" &&
        own.label === group.risk.label &&
        own.observed > own.expected === (group.risk.status === "too_low") &&
        (own.echoes.includes(group.name) || (group.where && contains(group, own))),
    );

  return { of, isAlarm, ranked, incidents, isAbout, hasWrongRisk, resolvedFor };
})();
