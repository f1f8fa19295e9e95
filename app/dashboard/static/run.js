// What a saved report is of: the replay's columns and delay, and how its file was read.
"use strict";

function drawRun(run) {
  byId("run").hidden = !run;
  if (!run) return;
  const facts = {
    Label: run.label,
    Baseline: run.baseline ?? "not given",
    Time: run.time ?? "not given",
    "Delay of labels": run.delay ?? "none",
    Played: run.url ? `at ${run.url}` : "offline",
  };
  fill(byId("run-facts"), ...Object.entries(facts).map(([term, value]) => figure(term, value)));
  fill(byId("run-read-as"), `How the file was read: ${run.read_as.join("; ")}`);
}
