import { ago, badge, byId, el, number, states, update } from "./common.js";

const mostRunners = 200;
const phases = {
  starting: "reading its sources",
  follower: "no leader is known",
  warmup: "waiting for runners",
  leading: "leading",
};

function fill(id, items, empty) {
  update(byId(id), items.length > 0 ? items : [el("li", { className: "quiet" }, empty)]);
}

export function showSummary(summary, counts) {
  const checks = Object.values(counts).reduce((sum, count) => sum + count, 0);
  update(byId("replica"), [`${summary.version} · ${summary.replica} · ${phases[summary.phase]}`]);
  const total = (label, value, state) =>
    el("div", { className: "total" }, el("strong", { className: value > 0 ? state : "" }, number(value)), label);
  update(byId("totals"), [
    total(checks === 1 ? "check" : "checks", checks, ""),
    total(summary.runners === 1 ? "runner" : "runners", summary.runners, ""),
    total("failing", counts.critical + counts.warning + counts.unknown, "critical"),
    total("waiting", counts.waiting, "waiting"),
    total("overdue", counts.overdue, "overdue"),
    total(summary.problems === 1 ? "problem" : "problems", summary.problems, "warning"),
  ]);
}

export function showProblems({ problems, total }) {
  byId("problems-card").hidden = total === 0;
  const items = problems.map(({ severity, source, message }) =>
    el("li", {}, badge(severity), " ", message, el("small", {}, source)),
  );
  if (total > problems.length)
    items.push(el("li", { className: "quiet" }, `"muster configcheck" lists all ${number(total)}.`));
  fill("problems", items, "");
}

export function showRunners(runners) {
  const measured = runners.some(({ load }) => load > 0);
  const weight = (runner) => (measured ? runner.load : runner.checkCount);
  const busiest = runners.toSorted((a, b) => weight(b) - weight(a)).slice(0, mostRunners);
  const items = runners
    .filter((runner) => busiest.includes(runner))
    .map((runner) => {
      const bar = el("div");
      bar.style.width = `${(100 * weight(runner)) / (weight(busiest[0]) || 1)}%`;
      const state = runner.state !== "ready" && badge("warning", runner.state);
      const name = el("span", {}, runner.id, runner.kind === "stock" && " (Datadog Agent)", " ", state);
      const checks = `${number(runner.checkCount)} ${runner.checkCount === 1 ? "check" : "checks"}`;
      const figures = el("span", { className: "quiet" }, `${checks} · load ${Number(runner.load.toPrecision(2))}`);
      return el("li", {}, el("div", { className: "heading" }, name, figures), el("div", { className: "bar" }, bar));
    });
  if (runners.length > mostRunners)
    items.push(el("li", { className: "quiet" }, `The ${mostRunners} busiest of ${number(runners.length)}.`));
  fill("runners", items, 'None yet. Start one with "muster runner".');
}

export function showMoves(moves, nowMs) {
  const items = moves.slice(0, 50).map(({ checkId, from, to, reason, atMs }) => {
    const path = `${from ? `${from} ` : ""}→ ${to || "waiting"}`;
    return el("li", {}, checkId, el("small", {}, `${path} · ${reason} · ${ago(nowMs - atMs)}`));
  });
  fill("moves", items, "Nothing has moved.");
}

export function showChecks({ placements, total }, offset, nowMs) {
  const rows = placements.map((placement) => checkRow(placement, nowMs));
  update(byId("checks"), rows);
  const end = offset + placements.length;
  const range = total === 0 ? "No check matches." : `${number(offset + 1)} to ${number(end)} of ${number(total)}`;
  update(byId("range"), [range]);
  byId("previous").disabled = offset === 0;
  byId("next").disabled = end >= total;
}

function checkRow(placement, nowMs) {
  const { state, alert, check, name, source, service, runner, waiting, history, message, lastResult } = placement;
  const results = [...history].map((digit) => states[digit]);
  const reason = waiting || (state !== "ok" && message);
  const bars = results.map((result) => el("i", { className: result, title: result }));
  const title = [el("strong", {}, name || check), name && ` ${check}`];
  const cells = [
    [badge(state, state === "pending" ? "no result" : state), alert && el("small", {}, alert)],
    [...title, el("small", {}, service || source), reason && el("small", { className: state }, reason)],
    runner,
    el("div", { className: "history", role: "img", ariaLabel: results.join(", ") }, bars),
    lastResult && [ago(nowMs - lastResult.startedAtMs), el("small", {}, `${Math.round(lastResult.durationMs)} ms`)],
  ];
  return el("tr", {}, ...cells.map((cell) => el("td", {}, cell)));
}
