// Polling the service, and every state but that of having a report: no key, no model, no data, no answer.
"use strict";

{
  const POLL_MS = 2000;
  const [SEARCH_MS, SEARCH_PAUSES] = [10000, 20];
  const PATIENCE_MS = { status: 8000, other: 60000 };
  const wantsKey = document.body.dataset.kind === "locked";
  let model = address.get("model");
  let isNewAddress = true; // until the page has gone to what it names
  let key = remembered("sessionStorage", "key");
  let turn = 0,
    timer,
    lastAnswer = null;

  /** A failure has the HTTP `status`, or 0 if there was no answer, and a message for people. */
  async function call(path, body, { method = "POST", bearer = key, signal } = {}) {
    const headers = { "Content-Type": "application/json", ...(bearer && { Authorization: `Bearer ${bearer}` }) };
    const timeout = AbortSignal.timeout(PATIENCE_MS[path] ?? PATIENCE_MS.other);
    const request = {
      headers,
      signal: signal ? AbortSignal.any([signal, timeout]) : timeout,
      cache: "no-store",
      ...(body && { method, body: JSON.stringify(body) }),
    };
    let response, answer;
    try {
      response = await fetch(path, request);
      answer = await response.json();
    } catch {
      throw Object.assign(new Error("The service is unreachable."), { status: 0 });
    }
    if (!response.ok) throw Object.assign(new Error(answer.detail), { status: response.status });
    return answer;
  }

  const period = periodChoice(choose);
  const offerFeatures = askForm();

  view.hooks.place = () => ({ model });
  view.hooks.measure = (where, signal) =>
    call(`regret/query?${new URLSearchParams(period.chosen())}`, { model, where }, { signal });

  incidentHandling(async (id, changes, adminKey) => {
    const path = `incidents/${encodeURIComponent(id)}?${new URLSearchParams({ model })}`;
    await call(path, changes, { method: "PATCH", bearer: adminKey ?? key });
    poll();
  });

  decisionList(async (asked) => {
    if (asked.id) {
      const found = await call(`decisions/${encodeURIComponent(asked.id)}?${new URLSearchParams({ model })}`);
      return { decisions: [found], next: null };
    }
    const { since, until } = asked.incident ? {} : period.chosen();
    return call("decisions/query", { model, since, until, ...asked });
  });

  /** What a worker must read the log for. It is asked for seldom, and shown from the next poll on. */
  let searched = {};
  function search(name, progress) {
    const isDue = searched.progress !== progress && !(Date.now() < searched.next);
    if (searched.name === name && !isDue) return searched.found;
    const began = Date.now();
    const mine = (searched = { name, progress, next: Infinity, found: searched.name === name ? searched.found : {} });
    const query = new URLSearchParams({ model: name });
    call(`corrections?${query}`)
      .then(async (departures) => (mine.found = { departures, ...(await call(`comparisons?${query}`)) }))
      .catch(() => (mine.progress = null))
      .finally(() => (mine.next = Date.now() + Math.max(SEARCH_MS, SEARCH_PAUSES * (Date.now() - began))));
    return mine.found;
  }

  function showOnly(...ids) {
    for (const id of ["choices", "unlock", "first-steps", "waiting", "service"]) byId(id).hidden = !ids.includes(id);
    if (!ids.includes("report")) byId("report").hidden = true;
    if (!ids.includes("service")) byId("models").hidden = true;
    if (!ids.includes("service")) drawColumns();
    if (!ids.includes("service")) byId("decisions").hidden = true;
    if (!ids.includes("service")) view.drawIncidents(null);
    if (!ids.includes("report")) drawVerdict(null);
    if (!ids.includes("report")) drawControl(null);
    if (!ids.includes("report")) byId("lookup").hidden = true;
  }

  function warn(problems) {
    fill(byId("notice"), ...problems.map((problem) => element("p", "", problem)));
    byId("notice").hidden = !problems.length;
  }

  function showActivity(status, activity) {
    const stalled = activity.stalled_seconds > 10;
    const lag = words.number(activity.lag);
    fill(
      byId("activity"),
      figure("Predictions", words.number(activity.predictions_per_second), "a second"),
      figure("Labels", words.number(activity.labels_per_second), "a second"),
      figure("Waiting for a label", words.number(activity.pending)),
      figure("Expired unlabelled", words.number(activity.expired)),
      ...(activity.censored ? [figure("Labels hidden", words.number(activity.censored))] : []),
      figure("Learner lag", lag, words.plural(lag, "label") + (stalled ? ", stalled" : ""), stalled),
      figure(
        "Live workers",
        words.number(status.workers),
        status.workers ? "" : "start one",
        !status.workers,
      ),
    );
  }

  function firstRequests(settings) {
    const { name, mode } = settings;
    const labels = isRegression(settings) ? [10, 12.5] : settings.labels;
    const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;
    const curl = (path, body) =>
      [
        `curl ${new URL(path, location.href).href} -H 'Content-Type: application/json'`,
        ...(wantsKey ? ['-H "Authorization: Bearer $MULTIGROUP_API_KEY"'] : []),
        `-d ${quote(JSON.stringify({ model: name, id: "first", ...body }))}`,
      ].join(" \\\n  ");
    const baseline = mode === "shadow" ? { baseline: labels[0] } : {};
    const context = { age: 31, region: "north" };
    return `${curl("predict", { context, ...baseline })}\n\n${curl("feedback", { label: labels[1] })}`;
  }

  /** For a report with no labelled round: a headline, a second line, and the panel that helps, now filled in. */
  function whyNoRounds(activity, settings, { behind }) {
    if (activity.served) {
      const headline = behind
        ? `The audit has yet to reach this model's ${words.counted(activity.served, "labelled round")}.`
        : "No served round is left within this model's history limit.";
      return { headline };
    }
    if (settings.default_label !== null) {
      fill(
        byId("waiting-figures"),
        figure("Decisions", words.number(activity.predicted)),
        figure("Labels so far", words.number(activity.held)),
        figure("First windows close", activity.next_close ? dates.full(activity.next_close) : "–"),
      );
      return {
        panel: "waiting",
        headline: activity.predicted ? "Waiting for the first windows to close." : "No decision yet.",
        subline: "Events are watched as they come. The audit starts when the first windows close.",
      };
    }
    fill(byId("request"), firstRequests(settings));
    const facts = [
      activity.pending && `Waiting for the label of ${words.counted(activity.pending, "prediction")}.`,
      activity.labelled &&
        `History given to /learn (${words.counted(activity.labelled, "row")}) was never served, so it is not audited.`,
      settings.groups.length &&
        `${words.counted(settings.groups.length, "declared group")} will be reported on.`,
    ];
    return {
      // The commands send a made-up label, which a model with traffic of its own must not get.
      panel: activity.predicted + activity.labelled > 1 ? null : "first-steps",
      headline: activity.predicted ? "No label yet." : "No data yet.",
      subline: facts.filter(Boolean).join(" ") || "The audit starts with the first prediction that gets its label.",
    };
  }

  function askForKey(refusal) {
    showOnly("unlock");
    warn([]);
    view.say("away", "This service needs an API key.");
    fill(byId("key-error"), refusal);
    byId("key").select();
    byId("key").focus();
  }

  function showFailure(error) {
    const stale =
      lastAnswer && !byId("report").hidden
        ? ` The figures below are from ${lastAnswer.toLocaleTimeString()}.`
        : "";
    const headline = error.status ? "The service cannot answer just now." : "Service unreachable.";
    const cause = error.status ? error.message : "Check that it is running.";
    warn([]);
    byId("first-steps").hidden = true;
    document.body.classList.add("stale");
    view.say("away", headline, `${cause} This page keeps trying.${stale}`);
  }

  /** Fetches everything, and gives back the function that shows it. */
  async function load() {
    const status = await call("status");
    const unreadable = Object.keys(status.unavailable);
    const isAway = !status.redis || (unreadable.length && !status.models.length);
    if (isAway) throw Object.assign(new Error(status.problems.join(" ")), { status: 503 });
    const named = (wanted) => status.models.find(({ name }) => name === wanted);
    const activity = named(address.get("model")) ?? models.leading(status.models, isNewAddress ? null : named(model));
    if (!activity) {
      return () => {
        showOnly();
        view.say("waiting", "There is no model yet.", "Create one with PUT /models/{name}.");
      };
    }
    const query = new URLSearchParams({ model: activity.name, ...period.chosen() });
    let found, report, settings, trouble;
    let warnings = [];
    try {
      const monitor = await call(`incidents?${new URLSearchParams({ model: activity.name })}`);
      found = { incidents: monitor.incidents, incident_notes: monitor.notes, incidents_behind: monitor.behind };
      Object.assign(found, { model: activity.name, predicted: activity.predicted });
      warnings = monitor.warnings;
      report = await call(`regret?${query}`);
      settings = await call(`models/${encodeURIComponent(activity.name)}`);
      Object.assign(found, await call(`models/${encodeURIComponent(activity.name)}/changes`));
      const progress = JSON.stringify([settings.predicted, settings.learned, found.changes[0]]);
      if (report.rounds && status.workers) Object.assign(found, search(activity.name, progress));
    } catch (error) {
      if (![404, 422, 503].includes(error.status)) throw error;
      trouble = error; // another model or period may still be shown, so the choices stay
    }
    return () => {
      const asked = address.get("model");
      const isGone = asked && !status.models.some(({ name }) => name === asked);
      const absence = unreadable.includes(asked) ? `“${asked}” cannot be shown now.` : `There is no model “${asked}”.`;
      const incident = isGone ? null : address.get("incident");
      const isLost = incident && found && !found.incidents.some(({ id }) => id === incident);
      warn([
        ...status.problems,
        ...warnings,
        ...(settings?.pinned ? [`Pinned to checkpoint ${settings.pinned}: learning goes on, but is not served.`] : []),
        ...(isGone ? [`${absence} This is “${activity.name}”.`] : []),
        ...(isLost ? [`This model has no incident “${incident}”. It may have been erased, or be too old to be kept.`] : []),
      ]);
      if (model !== activity.name) byId("decisions").hidden = true;
      model = activity.name;
      fill(byId("model"), ...status.models.map(({ name }) => new Option(name, name)));
      byId("model").value = model;
      showActivity(status, activity);
      models.draw(status.models, model);
      if (trouble) {
        drawColumns();
        showOnly("choices", "service");
        view.drawIncidents(found);
        if (trouble.status === 422) return view.say("away", "This period cannot be shown.", trouble.message);
        return view.say(
          "away",
          "This report is not available just now.",
          `${trouble.message} This page keeps trying.`,
        );
      }
      drawColumns(settings.columns);
      const isNarrowed = activity.predicted && (report.since || report.until);
      const reason = report.rounds || isNarrowed ? {} : whyNoRounds(activity, settings, report);
      showOnly("choices", "report", "service", reason.panel);
      view.show({ ...report, ...found, warnings: warnings.map(doubts.warningOf) }, String(query));
      byId("lookup").hidden = !activity.predicted;
      if (reason.headline && !standing.current(found).length) view.say("waiting", reason.headline, reason.subline);
      offerFeatures(report);
      if (isNewAddress && !isGone) view.followAddress();
      isNewAddress = false;
    };
  }

  /** Only the latest turn may draw, so a slow answer about one model never shows under another's name. */
  async function poll() {
    clearTimeout(timer);
    const mine = ++turn;
    try {
      const draw = await load();
      if (mine !== turn) return;
      document.body.classList.remove("stale");
      lastAnswer = new Date();
      draw();
    } catch (error) {
      if (mine !== turn) return;
      if (error.status === 401) return askForKey(key ? "The service does not know this key." : "");
      if (error.status === 403 && key) return askForKey("This key may not read reports.");
      if (error.status === undefined) reportError(error);
      else showFailure(error);
    }
    timer = setTimeout(() => document.hidden || poll(), POLL_MS);
  }

  /** What was asked of the model and the period before is dropped at once, and not only when the next report comes. */
  function turnToAddress() {
    view.forgetGroup();
    byId("decisions").hidden = true;
    document.body.classList.add("stale");
    poll();
  }

  function choose() {
    model = byId("model").value;
    const { window, since, until } = period.chosen();
    address.change({ model, window, since, until, ...address.NO_GROUP });
    turnToAddress();
  }

  addEventListener("popstate", () => {
    isNewAddress = true;
    period.followAddress();
    turnToAddress();
  });

  byId("latest-decisions").addEventListener("click", () => askForDecisions({ name: "everyone", where: [] }));
  byId("model").addEventListener("change", choose);
  document.addEventListener("visibilitychange", () => !document.hidden && byId("unlock").hidden && poll());

  byId("unlock").addEventListener("submit", (event) => {
    event.preventDefault();
    const given = byId("key").value.trim();
    if (!isKey(given)) return askForKey(NO_KEY);
    key = remembered("sessionStorage", "key", given);
    poll();
  });

  byId("copy").addEventListener("click", async () => {
    getSelection().selectAllChildren(byId("request"));
    const copied = await navigator.clipboard?.writeText(byId("request").textContent).then(
      () => true,
      () => false,
    );
    fill(byId("copy"), copied ? "Copied" : "Selected");
    setTimeout(() => fill(byId("copy"), "Copy"), POLL_MS);
  });

  if (wantsKey && !key) askForKey("");
  else poll();
}
