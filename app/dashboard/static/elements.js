// Building the page. Text only ever goes in as text nodes, so a name can never become markup.
"use strict";

const byId = (id) => document.getElementById(id);
const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Replace children only if they differ, so that polling disturbs neither a selection nor a screen reader. */
function fill(parent, ...children) {
  const wanted = parent.cloneNode(false);
  wanted.append(...children);
  if (!wanted.isEqualNode(parent)) parent.replaceChildren(...wanted.childNodes);
}

/** A standing that needs attention looks the same, whatever its cause. */
const toneOf = (report, group) => (standing.isAlarm(report, group) ? "failing" : standing.of(report, group));

/** Figures that are in doubt earn no green tick. */
function statusBadge(report, group) {
  const tone = toneOf(report, group);
  if (tone === "ok" && doubts.cause(report)) return element("span", "status", "? OK");
  return element("span", `status ${tone}`, words.status(report, group));
}

function figure(term, value, note = "", alarm = false) {
  const shown = element("dd", alarm ? "alarm" : "", `${value} `, element("small", "", note));
  return element("div", "", element("dt", "", term), shown);
}

/** What a browser keeps for this page; it may be forbidden to keep anything. */
function remembered(storage, name, value) {
  try {
    if (value !== undefined) window[storage].setItem(`multigroup.${name}`, value);
    return window[storage].getItem(`multigroup.${name}`);
  } catch {
    return value ?? null;
  }
}

const isKey = (text) => /^[ -~]+$/.test(text);
const NO_KEY = "A key has only plain letters, digits and signs.";

/** Have the live page list some decisions: `which` has a `name`, and a `where` or an `incident`. */
const askForDecisions = (which) => document.dispatchEvent(new CustomEvent("decisions", { detail: which }));
