import { api, byId, update } from "./common.js";
import { showChecks, showMoves, showProblems, showRunners, showSummary } from "./overview.js";
import { loadTryForm, offerRunners } from "./try-form.js";

const pageSize = 50;
const refreshMs = 3000;
const noLeader = "No leader is dispatching, so no failing check shows here and no alert is sent.";
let firstRow = 0;
let latestRefresh = 0;
let refreshTimer;

function show(signedIn, message = "") {
  document.querySelector("main").hidden = !signedIn;
  byId("sign-out").hidden = !signedIn;
  byId("sign-in").hidden = signedIn;
  update(byId("banner"), [message]);
  byId("banner").hidden = message === "";
}

function signOut(message) {
  sessionStorage.removeItem("token");
  latestRefresh++;
  show(false, message);
}

function refreshIn(ms) {
  clearTimeout(refreshTimer);
  refreshTimer = setTimeout(refresh, ms);
}

async function refresh() {
  if (sessionStorage.getItem("token") === null) return show(false);
  if (document.hidden) return;
  const turn = ++latestRefresh;
  const query = new URLSearchParams({
    search: byId("search").value,
    state: byId("state").value,
    offset: firstRow,
    limit: pageSize,
  });
  try {
    const paths = ["status", `placements?${query}`, "runners", "moves", "problems?limit=100"];
    const [summary, page, { runners }, { moves }, problems] = await Promise.all(paths.map((path) => api(path)));
    if (turn !== latestRefresh) return;
    if (firstRow > 0 && firstRow >= page.total) return goTo(0);
    showSummary(summary, page.counts);
    showProblems(problems);
    showRunners(runners);
    showMoves(moves, summary.nowMs);
    showChecks(page, firstRow, summary.nowMs);
    offerRunners(runners);
    if (byId("try-check").length === 0) await loadTryForm();
    show(true, summary.enabled && ["starting", "follower"].includes(summary.phase) ? noLeader : "");
  } catch (error) {
    if (error.refused) return signOut("That is not the admin token.");
    if (turn !== latestRefresh) return;
    show(true, `What you see may be out of date: ${error.message}`);
  }
  refreshIn(refreshMs);
}

function goTo(row, delayMs = 0) {
  firstRow = Math.max(0, row);
  refreshIn(delayMs);
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("token").value = "";
  goTo(0);
};
byId("sign-out").onclick = () => signOut();
byId("search").oninput = () => goTo(0, 150);
byId("state").onchange = () => goTo(0);
byId("previous").onclick = () => goTo(firstRow - pageSize);
byId("next").onclick = () => goTo(firstRow + pageSize);
document.onvisibilitychange = refresh;
refresh();
