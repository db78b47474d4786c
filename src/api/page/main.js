import { api, byId, update } from "./common.js";
import { showChecks, showMoves, showProblems, showRunners, showSummary } from "./overview.js";
import { offerRunners, showTryForm } from "./try-form.js";

const pageSize = 50;
const refreshMs = 3000;
const noLeader = "No leader is dispatching, so no failing check shows here and no alert is sent.";
const blankMain = document.querySelector("main").cloneNode(true);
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

/** Nothing that the token gave, or that was typed with it, stays in the document. */
function signOut(message) {
  sessionStorage.removeItem("token");
  latestRefresh++;
  document.querySelector("main").replaceWith(blankMain.cloneNode(true));
  listenToMain();
  update(byId("replica"), []);
  show(false, message);
}

function listenToMain() {
  byId("search").oninput = () => goTo(0, 150);
  byId("state").onchange = () => goTo(0);
  byId("previous").onclick = () => goTo(firstRow - pageSize);
  byId("next").onclick = () => goTo(firstRow + pageSize);
}

function refreshIn(ms) {
  clearTimeout(refreshTimer);
  refreshTimer = setTimeout(refresh, ms);
}

async function refresh() {
  if (sessionStorage.getItem("token") === null || document.hidden) return;
  const turn = ++latestRefresh;
  const query = new URLSearchParams({
    search: byId("search").value,
    state: byId("state").value,
    offset: firstRow,
    limit: pageSize,
  });
  try {
    const checks = byId("try-check").length === 0 ? (await api("checks")).checks : undefined;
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
    if (checks) showTryForm(checks);
    show(true, summary.enabled && ["starting", "follower"].includes(summary.phase) ? noLeader : "");
  } catch (error) {
    if (turn !== latestRefresh) return;
    if (error.refused) return signOut("That is not the admin token.");
    // Only an answer proves a token, so the form stays until there has been one.
    if (document.querySelector("main").hidden) show(false, `Cannot sign in: ${error.message}`);
    else show(true, `What you see may be out of date: ${error.message}`);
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
listenToMain();
document.onvisibilitychange = refresh;
if (sessionStorage.getItem("token") === null) show(false);
refresh();
