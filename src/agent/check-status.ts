/** Works out the status of each `Check` resource from discovery, placement and alert states. */

import { serviceOf } from "../alerting/subject.js";
import { type RowSources, rowOf } from "../api/placement-rows.js";
import type { ConfigResolver } from "../autodiscovery/config-resolver.js";
import type { Feed } from "../autodiscovery/feed.js";
import type { SourceObject } from "../autodiscovery/inventory.js";
import { matchesOf, whyNothingIsSelected } from "../autodiscovery/selectable.js";
import { shorten } from "../collector/result.js";
import { type CheckRecord, type CheckStatus, checkSource } from "../kubernetes/cache/checks.js";
import { writeCheckStatuses } from "../kubernetes/check-status-writer.js";
import { listenerNameOf } from "../listeners/selected/listener.js";
import { checksProviderName } from "../providers/kube-checks.js";
import type { LeaderParts } from "./leading.js";

const maxProblemLength = 500;

/** Keeps the statuses written for as long as this replica leads. */
export async function publishCheckStatuses(parts: LeaderParts, signal: AbortSignal): Promise<void> {
  const { cluster, discovery, dispatch, alerting } = parts;
  const { autoConfig, checkResources: checks } = discovery;
  if (cluster === undefined || checks === undefined) return;
  // The cluster's comes before that of any manifests.
  const feed = autoConfig.feeds.find(({ name }) => name === checksProviderName);
  const selectors = autoConfig.feeds.filter(({ name }) => name.startsWith("selected_"));
  const rows: RowSources = { view: dispatch.view, stateOf: (identity) => alerting.stateOf(identity), secretKeys: [] };
  const statusOf = (record: CheckRecord): CheckStatus | undefined => {
    const object = feed?.inventory.objects.get(checkSource(record));
    // During a new leader's warm-up, or the first list of a kind, the counts would be wrong.
    const isSettled = dispatch.view.phase() === "leading" && selectors.every(({ tried }) => tried.isOpen);
    if (object === undefined || !isSettled) return undefined;
    const counts = countsOf(object, autoConfig.resolver, rows, whyUnread(object, selectors));
    return { observedGeneration: record.generation, ...counts };
  };
  const report = (message: string | undefined): void =>
    autoConfig.enqueue(() => {
      const source = "kubernetes:Check/status";
      feed?.inventory.update({
        key: source,
        configs: [],
        problems: message ? [{ severity: "warning", source, message }] : [],
      });
    });
  await writeCheckStatuses({ client: cluster.client, checks, statusOf, report }, signal);
}

/** Says so if the kind that the Check is for cannot be listed in its namespace, which is not the same as having none. */
function whyUnread({ entries: [entry] }: SourceObject, feeds: readonly Feed[]): string[] {
  const { selector, tenant = "" } = entry?.config ?? {};
  const isUnread =
    selector && feeds.some((feed) => feed.name === listenerNameOf(selector.kind) && feed.isUnread(tenant));
  return isUnread
    ? [`Muster cannot list the kind ${selector.kind} here. An operator finds the cause in "muster status".`]
    : [];
}

function countsOf(
  object: SourceObject,
  resolver: ConfigResolver,
  sources: RowSources,
  unread: readonly string[],
): Omit<CheckStatus, "observedGeneration"> {
  const all = object.entries.flatMap((entry) => matchesOf(resolver, entry));
  const matches = all.filter(({ state }) => state !== "overridden");
  const rows = matches
    .flatMap(({ config }) => config?.instanceDigests ?? [])
    .flatMap((digest) => sources.view.placement(digest) ?? [])
    .map((placement) => ({ ...rowOf(placement, sources, ""), subject: serviceOf(placement.check) }));
  const failing = rows.filter(({ state }) => ["critical", "warning", "unknown"].includes(state));
  const problems = [object, ...matches].flatMap((each) => each.problems);
  const messagesOf = (severity: string): string[] =>
    problems.filter((each) => each.severity === severity).map(({ message }) => message);
  const [template] = object.entries;
  const candidates = [
    messagesOf("error"),
    failing.map(
      ({ subject, name, check, state, message }) => `${subject || name || check} is ${state.toUpperCase()}: ${message}`,
    ),
    rows.flatMap(({ waiting }) => waiting || []),
    [...unread],
    all.length === 0 && template ? [whyNothingIsSelected(template.config, resolver)] : [],
    messagesOf("warning"),
  ];
  // The least, so that every leader shows the same one.
  const first = candidates.find((messages) => messages.length > 0)?.sort()[0];
  return {
    matched: matches.length,
    running: rows.filter(({ waiting }) => waiting === "").length,
    failing: failing.length,
    problem: shorten(
      (first ?? "")
        .replace(/^Check [^ ,:]+[,:] /, "")
        .replace(/[\s\p{Cc}]+/gu, " ")
        .trim(),
      maxProblemLength,
    ),
  };
}
