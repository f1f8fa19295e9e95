// What a report's warnings leave of its findings. Nothing here touches the page.
"use strict";

const doubts = (() => {
  /** Under these kinds, a gain over the baseline is false. */
  const FALSE_GAINS = {
    inverted_baseline: "the baseline seems to be the wrong way round",
    baseline_scale: "the baseline seems to be on another scale",
    pending_label: "one of the labels seems to stand for no answer",
  };
  /** Under the others it may come from the file, which only its owner can tell. */
  const CAUSES = {
    ...FALSE_GAINS,
    leak: "a column seems to give the label away",
    sorted_by_label: "the rows seem to be sorted by their label",
    duplicates: "the same rows come more than once",
  };

  /** The service gives its warnings as sentences, where `replay` gives each a kind. */
  function warningOf(message) {
    const isInverted = message.toLowerCase().startsWith(FALSE_GAINS.inverted_baseline);
    return { message, kind: isInverted ? "inverted_baseline" : null };
  }

  /** A warning about a challenger says nothing of our figures. */
  function firstOf(causes, { warnings = [] }) {
    const kinds = warnings.filter(({ challenger }) => !challenger).map(({ kind }) => kind);
    return causes[Object.keys(causes).find((kind) => kinds.includes(kind))];
  }

  /** Why the figures cannot be taken as they stand, or else undefined. */
  const cause = (report) => firstOf(CAUSES, report);
  const isGainFalse = (report) => Boolean(firstOf(FALSE_GAINS, report));

  /** A summary's tone, headline and second line. Under a warning, nothing is called well. */
  function qualified(report, [tone, headline, subline = ""]) {
    if (!report.warnings?.length) return [tone, headline, subline];
    if (!cause(report)) return [tone === "ok" ? "away" : tone, headline, subline];
    const doubt = `These figures are in doubt: ${cause(report)}.`;
    if (tone === "failing") return [tone, headline, `${doubt} ${subline}`];
    return ["away", doubt, `Taken as they stand: ${headline} ${subline}`];
  }

  return { warningOf, cause, isGainFalse, qualified };
})();
