// Figures and findings in plain words. Nothing here touches the page.
"use strict";

const words = (() => {
  const STATUS = {
    failing: "▲ Failing",
    risk_too_low: "▲ More than forecast",
    risk_too_high: "▲ Less than forecast",
    open_incident: "▲ Open incident",
    broken_input: "! Broken input",
    unknown_feature: "! Unknown feature",
    not_audited: "… Not audited yet",
    ok: "✓ OK",
    too_little_data: "? Too little data",
  };
  const OF_NUMBERS = { ...STATUS, risk_too_low: "▲ Higher than forecast", risk_too_high: "▲ Lower than forecast" };

  /** Like every sentence here, it says how the labels differed from the forecast, and never the reverse. */
  const status = (report, group) => (isRegression(report) ? OF_NUMBERS : STATUS)[standing.of(report, group)];

  function number(value) {
    const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
    return value.toLocaleString("en-US", digits).replace("-", "−");
  }

  /** A figure in the label's units, which may be of any magnitude. */
  function size(value) {
    if (value === null) return "–";
    const magnitude = Math.abs(value);
    if (magnitude === 0) return "0";
    if (magnitude >= 1e-4 && magnitude < 1e6) return number(value);
    const notation = magnitude >= 1e6 && magnitude < 1e15 ? "compact" : "scientific";
    return value.toLocaleString("en-US", { notation, maximumSignificantDigits: 3 }).replaceAll("-", "−");
  }

  const signed = (value) => (value > 0 ? "+" : "") + size(value);

  /** It goes by the figure as it is written, since a weighted count of 1.001 is shown as 1. */
  const plural = (written, noun) => (written === "1" ? noun : `${noun}s`);
  const counted = (count, noun) => `${number(count)} ${plural(number(count), noun)}`;

  /**
   * How each `unit` of a report is told. `rate` is a loss for each round; `gain` is what it is worth to take
   * so much from a loss; `amount` is such a gain in words; and `total` is the loss of a stretch of rounds.
   */
  const UNITS = {
    mistakes: {
      name: "Error rate",
      chart: "Mistakes",
      noun: (written) => plural(written, "mistake"),
      each: "",
      rate: (loss, cases) => percent(loss / cases),
      gain: (_, gain) => gain,
      total: (loss) => loss,
      figure: number,
      amount: (value) => counted(value, "mistake"),
    },
    cost: {
      name: "Cost",
      chart: "Cost",
      noun: () => "in cost",
      each: "a round",
      rate: (loss, cases) => number(loss / cases),
      gain: (_, gain) => gain,
      total: (loss) => loss,
      figure: number,
      amount: (value) => `${number(value)} in cost`,
    },
    squared_error: {
      name: "RMSE",
      chart: "RMSE",
      noun: () => "in RMSE",
      each: "",
      rate: (loss, cases) => size(means.rmse(loss, cases)),
      gain: means.fall,
      total: means.rmse,
      figure: size,
      amount: (value) => `${size(value)} in RMSE`,
    },
  };
  const unit = (report) => UNITS[report.unit];

  /** The size of a group's regret, without its sign. */
  const regretOf = (report, { loss, regret, cases }) =>
    unit(report).amount(Math.abs(unit(report).gain(loss, regret, cases)));
  const label = (value) => (typeof value === "string" ? `“${value}”` : `label ${value}`);
  const chance = (p) => (p < 0.001 ? "p < 0.001" : `p = ${p.toFixed(3)}`);
  const sentence = (text) => text[0].toUpperCase() + text.slice(1);

  /** A rare event keeps two digits. */
  function percent(share) {
    const shown = 100 * share;
    if (shown > 0 && shown < 1) return `${shown.toLocaleString("en-US", { maximumSignificantDigits: 2 })}%`;
    return `${share === 0 || share === 1 ? shown : Math.min(shown, 99.9).toFixed(1)}%`;
  }

  // A risk or an incident with no label is about a number: `observed` and `expected` are then sums.
  function gap(value, isMore) {
    if (value === null) return `${isMore ? "higher" : "lower"} labels than forecast`;
    return `${isMore ? "more" : "less"} ${typeof value === "string" ? "" : "of "}${label(value)} than forecast`;
  }

  const meanGap = ({ observed, expected, cases }) =>
    `${size(Math.abs(observed - expected) / (cases || 1))} ${observed > expected ? "higher" : "lower"} than forecast`;
  const incidentGap = (incident) =>
    incident.label === null
      ? `labels ${meanGap(incident)}, on average`
      : gap(incident.label, incident.observed > incident.expected);

  /** What a risk rests on. `subject` stands for its label, if it has one. */
  function tally(risk, subject) {
    const rounds = counted(risk.cases, risk.cases === risk.rounds ? "round" : "case");
    if (risk.label === null) return `Labels were ${meanGap(risk)}, on average over ${rounds}`;
    return `${subject} came ${counted(risk.observed, "time")} in ${rounds}, against ${number(risk.expected)} expected`;
  }

  /** What an alarm rests on: the stretch that raised it, if that is not all of the group's rounds. */
  function alarmTally(risk, subject) {
    const { stretch } = risk;
    if (!stretch || stretch.rounds === risk.rounds) return tally(risk, subject);
    const { began, ended } = stretch;
    const [from, to] = [began, ended].map(({ round, time }) =>
      began.time && began.time !== ended.time ? dates.full(time) : `round ${number(round)}`,
    );
    const facts = tally({ ...stretch, label: risk.label }, subject);
    return `From ${from} to ${to}, ${facts[0].toLowerCase()}${facts.slice(1)}`;
  }

  /** What a running sum has added over the last sixth of the period. */
  const lately = (sums) => sums.at(-1) - sums[Math.max(0, Math.floor((sums.length * 5) / 6) - 1)];

  /** Whether the regret has lately grown at less than a fifth of its usual pace. */
  function hasSettled({ series, regret, cases }) {
    return lately(series.rounds) >= 30 && lately(series.regret) / lately(series.cases) < regret / cases / 5;
  }

  /** Whether the learner has lately beaten the baseline on a failing group by half its usual regret. */
  function isMended({ status, series, regret, rounds, cases, baseline_rounds }) {
    const recent = lately(series.cases);
    if (status !== "failing" || baseline_rounds < rounds || lately(series.rounds) < 30) return false;
    return (lately(series.baseline_loss) - lately(series.learner_loss)) / recent > regret / cases / 2;
  }

  /** The same for one group, whether the audit or the learner found it. */
  const spelling = ({ name, where }) => (where ? JSON.stringify(where.map(condition).sort()) : name);

  /** Where the answers depart from the baseline, if that is known. */
  function departures({ corrections: found }) {
    return found.map(({ name, share, label: about, baseline, served, changed }) => ({
      name,
      when: `${percent(share)} of the traffic`,
      how:
        about === null
          ? `From ${size(baseline)} to ${size(served)}, on average.`
          : `${sentence(label(about))} from ${percent(baseline)} to ${percent(served)}; ${percent(changed)} of the actions changed.`,
    }));
  }

  /** Those; or else the failing groups seen to be mended, and the learner's rules, each cause once. */
  function corrections(report) {
    if (report.departures?.corrections.length) return departures(report.departures);
    const listed = new Map();
    const cause = (own) => JSON.stringify(own.where?.map((c) => [c.feature, /[<>]/.test(c.op) ? c.op[0] : c.value]) ?? own.name);
    report.groups.forEach((group, at) => {
      if (report.unknown || !isMended(group) || (at > 0 && group.source === "attribute")) return;
      const { rounds, cases, learner_loss, baseline_loss } = group.series;
      const { amount, figure, total } = unit(report);
      const [ours, theirs] = [learner_loss, baseline_loss].map((sums) => total(lately(sums), lately(cases)));
      const how = `${amount(ours)}, against the baseline's ${figure(theirs)}. `;
      listed.set(spelling(group), {
        name: group.name,
        when: `last ${counted(lately(rounds), "round")}`,
        how,
      });
    });
    for (const own of report.corrections) {
      const first = report.corrections.find((other) => cause(other) === cause(own));
      if (spelling(first) !== spelling(own)) continue;
      const entry = listed.get(spelling(own)) ?? {
        name: own.name,
        when: own.rounds ? `for ${counted(own.rounds, "round")}` : "now",
        how: "",
      };
      listed.set(spelling(own), { ...entry, how: `${entry.how}Rule: ${own.rule}. ` });
    }
    return [...listed.values()];
  }

  const MODES = {
    shadow: "Shadow mode: your baseline is served, and the learner only watches.",
    live: "Live mode: the learner's actions are served.",
  };
  const REPLAYED_MODES = {
    shadow: "A replay in shadow mode: the figures are your baseline's, and the learner only watched.",
    live: "A replay: the figures are the learner's, which answered each row before it saw that row's label.",
  };

  const marked = (others) =>
    others > 0 ? `${counted(others, "other group")} ${others === 1 ? "is" : "are"} marked too, over this period. ` : "";

  function incidentHeadline(incident) {
    const { kind, name, feature } = incident;
    if (kind === "risk") return `“${name}” has ${incidentGap(incident)}.`;
    if (kind === "regret") return `“${name}” is failing.`;
    if (feature === null) return `The traffic has stopped for “${name}”.`;
    return `${feature === "baseline" ? "The baseline" : `The input “${feature}”`} has broken for “${name}”.`;
  }

  function incidentSummary(open, [first], mode) {
    const [worst] = open;
    const more = open.length > 1 ? `It is the costliest of ${number(open.length)} open incidents. ` : "";
    const isOther = first && !standing.isAbout(worst, first);
    const audited = isOther ? `Over this period, the audit ranks “${first.name}” worst. ` : "";
    return ["failing", incidentHeadline(worst), more + audited + mode];
  }

  function regretSummary(report, worst, rest) {
    const cost = `a better rule would have saved ${regretOf(report, worst)} over its ${counted(worst.rounds, "round")}`;
    const outcome =
      report.mode === "live" && isMended(worst) ? "is now being corrected" : "its regret has stopped growing";
    return hasSettled(worst)
      ? ["ok", `“${worst.name}” was failing, and ${outcome}.`, `In all, ${cost}. ${rest}`]
      : ["failing", `“${worst.name}” is failing: ${cost}.`, rest];
  }

  function riskSummary(report, worst, rest) {
    const incident = standing.resolvedFor(report, worst);
    if (incident) {
      const past = `While it lasted, the group had ${incidentGap(incident)}.`;
      return ["ok", `The incident in “${incident.name}” has resolved.`, `${past} ${rest}`];
    }
    const { risk } = worst;
    const everyone = `Overall there ${isRegression(report) ? "were" : "was"}`;
    const place = worst === report.overall ? everyone : `“${worst.name}” had`;
    return ["failing", `${place} ${gap(risk.label, risk.status === "too_low")}.`, `${alarmTally(risk, "It")}. ${rest}`];
  }

  /** The state of things: a tone, one sentence, and a second line. What is still wrong comes first. */
  function summary(report) {
    const { overall, rounds } = report;
    const current = standing.current(report);
    const later = standing.incidents(report, "open").length - current.length;
    const outside = later ? `${counted(later, "incident")} that began after this period ${later === 1 ? "is" : "are"} open. ` : "";
    const mode = outside + (report.isSaved ? REPLAYED_MODES : MODES)[report.mode];
    const [open, muted] = [false, true].map((isMuted) => current.filter((item) => Boolean(item.muted) === isMuted));
    const causes = standing.causes(report);
    if (open.length) return incidentSummary(open, causes.filter((group) => group.rounds), mode);
    const isNews = (group) => !group.echo_of && !muted.some((incident) => standing.isAbout(incident, group));
    const alarms = causes.filter(isNews);
    const rest = (group) => marked(causes.length - causes.includes(group)) + mode;
    const findings = [
      ...alarms.filter(({ status }) => status === "failing").map((group) => regretSummary(report, group, rest(group))),
      ...[...alarms, overall]
        .filter((group) => isNews(group) && standing.hasWrongRisk(group))
        .map((group) => riskSummary(report, group, rest(group))),
    ];
    const failure = findings.find(([tone]) => tone === "failing");
    if (!failure && muted.length) return ["away", `The incident in “${muted[0].name}” is open, and muted.`, mode];
    if (findings.length) return failure ?? findings[0];
    if (!rounds) {
      if (scope(report)) return ["waiting", "No labelled round is in this period.", scope(report)];
      const decisions = overall.before_labels?.decisions;
      if (decisions) return ["waiting", `No label yet for ${counted(decisions, "decision")}.`, mode];
      return ["waiting", "No data yet: no served round has a label."];
    }
    if (overall.status === "failing") {
      return [
        "failing",
        `The model is failing overall: one rule would have saved ${regretOf(report, overall)}.`,
        mode,
      ];
    }
    if (isRegression(report) && !overall.risk) {
      const why = "Every labelled round so far was answered before the size of the errors was known. ";
      return ["waiting", "No group can be judged yet.", why + mode];
    }
    if (standing.of(report, overall) === "too_little_data") {
      return [
        "waiting",
        `Only ${counted(rounds, "labelled round")} so far: too few to judge any group.`,
        mode,
      ];
    }
    return ["ok", `No group is shown to be failing in ${counted(rounds, "labelled round")}.`, mode];
  }

  /** Which rounds a report is about, and what it leaves out or takes from a sample. */
  function scope(report) {
    return [datedScope(report), report.sample_note].filter(Boolean).join(" ");
  }

  function datedScope({ since, until, window, undated }) {
    if (!since && !until) return "";
    const ends = [since && `from ${dates.full(since)}`, until && `before ${dates.full(until)}`];
    const rounds = window ? `The last ${counted(window, "round")}` : "Rounds";
    const left = undated ? ` Left out for lack of a time: ${counted(undated, "round")}.` : "";
    return `${rounds} ${ends.filter(Boolean).join(" and ")}.${left}`;
  }

  function riskVerdict({ risk, rounds }) {
    if (!risk) return "";
    const isPart = risk.label === null && risk.rounds < rounds;
    const first = rounds - risk.rounds === 1 ? "round" : counted(rounds - risk.rounds, "round");
    const untested = ` Unlike the bias below, this leaves out the group's first ${first}, answered before the size of the errors was known.`;
    return riskFindings(risk) + (isPart ? untested : "");
  }

  function riskFindings(risk) {
    const facts = tally(risk, sentence(label(risk.label)));
    const [subject, verb] = risk.label === null ? ["forecast", "is"] : ["probabilities", "are"];
    if (risk.status === "too_little_data") return `${facts}: too few to judge the ${subject}.`;
    if (risk.status === "ok") return `${facts}. The ${subject} ${verb} not shown to be wrong.`;
    const ways = risk.label === null ? ["higher", "lower"] : ["more", "less"];
    const way = `${ways[Number(risk.status === "too_high")]} than forecast`;
    const alarm = alarmTally(risk, sentence(label(risk.label)));
    const whole = alarm === facts ? "" : ` Over the whole period, ${facts[0].toLowerCase()}${facts.slice(1)}.`;
    return `${alarm}. That is ${way}, beyond what chance and the search explain (${chance(risk.p_value)}).${whole}`;
  }

  function verdict(report, group) {
    if (!group.rounds && group.before_labels?.decisions)
      return "None of its decisions has been audited yet, so how well it is served is not known.";
    if (!group.rounds)
      return "No served round is in this group. Check the spelling of its features and values.";
    const size = `${counted(group.rounds, "round")}`;
    if (group.status === "too_little_data") {
      return `${size} cannot show whether this group is served well or badly. That is not a clean bill of health.`;
    }
    const regret = `${group.lower_bound ? "at least " : ""}${regretOf(report, group)}`;
    if (group.status === "failing") {
      const settled = hasSettled(group) ? " Lately it has stopped growing." : "";
      return `Regret of ${regret} over ${size}: more than chance and the search explain (${chance(group.p_value)}).${settled}`;
    }
    if (group.regret > 0)
      return `Regret of ${regret} over ${size}, which chance and the search could explain.`;
    if (group.regret === 0 && standing.hasWrongRisk(group))
      return "Regret is 0: it counts actions, and no rule would have chosen better ones.";
    if (group.regret === 0) return `In ${size}, the served actions did as well as the best rule.`;
    return `In ${size}, the served actions beat the best rule by ${regretOf(report, group)}.`;
  }

  function echoNote(report, group) {
    if (group.echo_of) return `It is an echo: it looks wrong because it overlaps “${group.echo_of}”.`;
    const echoes = standing.echoes(report, group).length;
    return echoes ? `Its failure also shows in ${counted(echoes, "overlapping group")}.` : "";
  }

  const SIGNS = { "==": "=", "!=": "≠", "<=": "≤", ">=": "≥" };

  function condition({ feature, op, value }) {
    const [, list, tag] = /^(.+?)\.\[(.+)\]$/s.exec(feature) ?? []; // as one tag of a list is stored
    if (tag) return `${list} ${op === "==" ? "has" : "lacks"} ${tag}`;
    if (op === "missing") return `${feature} is missing`;
    return `${feature} ${SIGNS[op] ?? op} ${Array.isArray(value) ? `{${value.join(", ")}}` : value}`;
  }

  return {
    status,
    number,
    plural,
    counted,
    size,
    signed,
    unit,
    percent,
    label,
    sentence,
    summary,
    scope,
    verdict,
    riskVerdict,
    echoNote,
    corrections,
    condition,
  };
})();
