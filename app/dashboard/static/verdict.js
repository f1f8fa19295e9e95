// Whether adopting us pays: one sentence, both models' scores on the same rounds, and their calibration.
"use strict";

function drawVerdict(report) {
  const SCORES = { log_loss: "Log loss", auc: "AUC", average_precision: "Average precision" };
  const verdict = report?.verdict;
  byId("verdict").hidden = !verdict;
  if (!verdict) return;
  const doubt = doubts.cause(report);
  fill(byId("verdict-summary"), doubt ? `No verdict, since ${doubt}.` : verdict.summary);
  const mayBeSound = doubt && !doubts.isGainFalse(report);
  fill(byId("verdict-doubt"), mayBeSound ? `Only if the warning is mistaken: ${verdict.summary}` : "");
  const digits = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 4 });
  fill(
    byId("verdict-figures"),
    ...Object.entries(SCORES)
      .filter(([key]) => verdict[key].ours !== null)
      .map(([key, name]) => figure(name, digits(verdict[key].ours), `baseline ${digits(verdict[key].baseline)}`)),
  );
  const { calibration } = verdict;
  byId("calibration").hidden = !calibration;
  if (!calibration) return;
  const top = Math.max(...calibration.ours.flat(), ...calibration.baseline.flat()) || 1;
  for (const model of ["baseline", "ours"]) {
    const points = calibration[model].map(([forecast, came]) => [(100 * forecast) / top, 100 - (100 * came) / top]);
    byId("calibration").querySelector(`.${model}`).setAttribute("points", points.join(" "));
  }
  fill(
    byId("calibration-caption"),
    `How often ${words.label(report.labels[calibration.label])} came (up) against its forecast (across), from 0 to ` +
      `${words.percent(top)}. Ours is the solid line and the baseline the dashed one. The diagonal is right.`,
  );
}
