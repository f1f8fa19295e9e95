// What `replay` found doubtful about the file. It stands above the figures that it qualifies.
"use strict";

function drawWarnings(warnings = []) {
  fill(byId("notice"), ...warnings.map(({ message }) => element("p", "", message)));
  byId("notice").hidden = !warnings.length;
}
