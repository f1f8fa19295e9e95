// The report that was written into this file.
"use strict";

{
  const report = { ...JSON.parse(byId("saved").textContent), isSaved: true };
  fill(byId("saved-name"), report.model);
  drawWarnings(report.warnings);
  drawRun(report.run);
  view.show(report);
  drawColumns(report.columns);
  view.followAddress();
  addEventListener("popstate", view.followAddress);
}
