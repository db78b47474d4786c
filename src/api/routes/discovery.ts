// The routes behind `muster configcheck` and `muster explain`.

import type { Alerting } from "../../alerting/alerting.js";
import type { Routing } from "../../alerting/routing/routing.js";
import { nameOf, namespaceOf, serviceOf } from "../../alerting/subject.js";
import type { AutoConfig } from "../../autodiscovery/auto-config.js";
import type { Trace } from "../../autodiscovery/trace.js";
import type { CheckStats } from "../../collector/stats.js";
import { checkId } from "../../integration/check.js";
import type { Config } from "../../integration/config.js";
import { namespaceOfProblem, type Problem } from "../../integration/problem.js";
import { scrubUrls, scrubValue } from "../../integration/scrub.js";
import type { Mapping } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { type Caller, mayRead } from "../../transport/caller.js";
import { json, jsonWithList, type Route } from "../../transport/route.js";
import { type ConfigRow, configRowOf } from "../config-rows.js";
import { type PlacementRow, type RowSources, rowOf } from "../placement-rows.js";
import { byNamespace, viewRoute } from "../route-kinds.js";
import { visibleProblems, visibleView } from "../visible.js";

export interface ConfigCheckReply {
  /** The process that answers. */
  readonly where: string;
  readonly problems: readonly Problem[];
  readonly unresolved: readonly ConfigRow[];
  readonly configs: readonly ConfigRow[];
}

export interface Explanation extends Trace {
  readonly where: string;
  readonly nowMs: number;
  /** By digest: the checks that the dispatcher has. */
  readonly placements: Readonly<Record<string, PlacementRow>>;
  /** By digest: the tags of those checks' alerts, and which reactions would be told. */
  readonly routing: Readonly<
    Record<string, { readonly tags: readonly string[]; readonly reactions: readonly Routing[] }>
  >;
  /** By ID: the checks that this process runs. */
  readonly local: Readonly<Record<string, CheckStats>>;
  /** Muster's own faults, such as an unreachable API server, that may keep it from seeing or dispatching the target. */
  readonly obstacles: readonly Problem[];
}

/** The row sources are absent in a runner, which has no dispatcher. */
interface DiscoverySources extends Partial<RowSources> {
  readonly where: string;
  readonly autoConfig: AutoConfig;
  readonly alerting?: Pick<Alerting, "tagsOf" | "routingOf">;
  readonly secretKeys: readonly string[];
  readonly problems: () => readonly Problem[];
  readonly localChecks: () => readonly CheckStats[];
}

export function discoveryRoutes(sources: DiscoverySources): Route[] {
  const { where, autoConfig, secretKeys, problems } = sources;
  function* rowsOf(configs: Iterable<Config>, caller: Caller): Iterable<ConfigRow> {
    for (const config of configs) if (mayRead(caller, namespaceOf(config))) yield configRowOf(config, secretKeys);
  }
  return [
    viewRoute("configcheck", ({ caller }) => {
      const unresolved = [...rowsOf(autoConfig.getUnresolvedTemplates(), caller)];
      const head = { where, problems: visibleProblems(problems(), caller), unresolved };
      return jsonWithList(head, "configs", rowsOf(autoConfig.getLoadedConfigs(), caller));
    }),
    viewRoute("explain", ({ query, caller }) => {
      const target = query.get("target")?.trim() ?? "";
      if (target === "" || target.length > 1000)
        throw new UserError("Name a Service, pod, host, file or check, in at most 1,000 characters.");
      return json(explain(target, { ...sources, view: sources.view && visibleView(sources.view, caller) }, caller));
    }),
  ].map(byNamespace);
}

function explain(target: string, sources: DiscoverySources, caller: Caller): Explanation {
  const { where, autoConfig, secretKeys, view, stateOf, alerting } = sources;
  const trace = traceOf(target, sources, caller);
  const steps = trace.steps.map((step) => ({
    ...step,
    checks: step.checks.map((check) => ({ ...check, instance: scrubValue(check.instance, secretKeys) as Mapping })),
  }));
  const checks = steps.flatMap((step) => step.checks);
  const placements = checks.flatMap(({ digest }) => {
    const placement = view?.placement(digest);
    return placement && view && stateOf ? [[digest, rowOf(placement, { view, stateOf, secretKeys })] as const] : [];
  });
  const routing = checks.flatMap(({ digest }) => {
    const check = view?.placement(digest)?.check;
    if (check === undefined || alerting === undefined) return [];
    return [
      [
        digest,
        {
          tags: alerting.tagsOf(check).map((tag) => scrubUrls(tag, secretKeys)),
          reactions: alerting.routingOf(check, caller),
        },
      ] as const,
    ];
  });
  const ids = new Set(checks.map(({ id }) => id));
  const aboutInputs = new Set(autoConfig.getProblems());
  const local = sources.localChecks().filter(({ id }) => ids.has(id));
  const obstacles = sources.problems().filter((problem) => problem.severity === "error" && !aboutInputs.has(problem));
  return {
    ...trace,
    steps,
    where,
    nowMs: Date.now(),
    placements: Object.fromEntries(placements),
    routing: Object.fromEntries(routing),
    local: Object.fromEntries(local.map((stats) => [stats.id, stats])),
    obstacles: visibleObstacles(obstacles, caller).slice(0, 10),
  };
}

/** A team is told that Muster has a fault, since that may be the answer, but not what the fault is. */
function visibleObstacles(obstacles: readonly Problem[], caller: Caller): readonly Problem[] {
  const own = visibleProblems(obstacles, caller);
  if (caller.reads === "all" || obstacles.every((problem) => namespaceOfProblem(problem) !== "")) return own;
  const message = 'Muster has a fault of its own. Its administrators can see it with "muster status".';
  return [{ severity: "error", source: "muster", message }, ...own];
}

/** Takes `kubectl`'s `service/NAME` forms too, and the ID that a check has on its runner. */
function traceOf(target: string, { autoConfig, view, alerting }: DiscoverySources, caller: Caller): Trace {
  const traced = (name: string): Trace => autoConfig.trace(name, (namespace) => mayRead(caller, namespace));
  const trace = traced(target);
  if (trace.services.length + trace.steps.length + trace.problems.length > 0) return trace;
  for (const placement of view?.placements() ?? []) {
    const id = checkId(placement.check);
    // Dispatch changes only the digest at the end.
    if (target.startsWith(id.slice(0, id.lastIndexOf(":") + 1)) && view?.asDispatched(placement).id === target)
      return { ...traced(id), target };
  }
  const problems: Problem[] = [];
  for (const { check, local, runner } of view?.placements() ?? []) {
    if (problems.length === 10) break;
    if (local === undefined || ![nameOf(check), serviceOf(check), check.name].includes(target)) continue;
    const told = alerting?.routingOf(check, caller).flatMap(({ reaction, told }) => (told ? reaction : [])) ?? [];
    const routing = told.length === 0 ? "" : ` Its problems are told to ${told.join(", ")}.`;
    const message = `"${nameOf(check)}" is a local check of ${runner}.${routing} "muster alerts ${target}" has its state, and "muster explain" there the rest.`;
    problems.push({ severity: "warning", source: check.source, message });
  }
  if (problems.length > 0) return { ...trace, problems };
  const bare = target.replace(/^(services?|svc|pods?|po|ingress(es)?|ing|httproutes?|hosts?|files?|checks?)\//i, "");
  return bare === target ? trace : traced(bare);
}
