// The groups as a file for spreadsheets.
"use strict";

const csv = (() => {
  const COLUMNS = [
    "name",
    "source",
    "status",
    "rounds",
    "loss",
    "best_loss",
    "regret",
    "lower_bound",
    "p_value",
    "rule",
    "baseline_rounds",
    "baseline_loss",
    "saved",
    "learner_loss",
    "would_save",
    "where",
  ];

  /** Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers stay numbers. */
  function cell(value) {
    if (value === null) return "";
    if (typeof value === "number" || typeof value === "boolean") return String(value);
    const text = typeof value === "string" ? value : JSON.stringify(value);
    const safe = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/.test(text) ? `'${text}` : text;
    return `"${safe.replaceAll('"', '""')}"`;
  }

  function download(report, groups) {
    const lines = [COLUMNS, ...groups.map((group) => COLUMNS.map((column) => cell(group[column])))];
    const link = element("a");
    const content = ["\uFEFF", ...lines.map((line) => `${line.join(",")}\r\n`)];
    link.href = URL.createObjectURL(new Blob(content, { type: "text/csv;charset=utf-8" }));
    link.download = `${report.model.replace(/[^\w.-]+/g, "_")}-regret.csv`;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  }

  return { download };
})();
