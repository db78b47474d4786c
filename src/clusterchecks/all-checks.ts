import { checkId } from "../integration/check.js";
import type { LocalChecks } from "./local/local-checks.js";
import type { DispatchView } from "./view.js";

/**
 * The dispatched checks and the local ones together, as alerting and the status page see them. It has one observer at
 * a time. `runOwn` runs a check of this process's collector.
 */
export function allChecks(
  dispatched: DispatchView,
  local: LocalChecks,
  runOwn: (digest: string) => void,
): DispatchView {
  return {
    phase: () => dispatched.phase(),
    runners: () => dispatched.runners(),
    hasSession: (runner, session) => dispatched.hasSession(runner, session),
    recentMoves: () => dispatched.recentMoves(),
    tryCheck: (runner, check) => dispatched.tryCheck(runner, check),
    secondOpinion: (digest, runner) => dispatched.secondOpinion(digest, runner),
    blames: () => dispatched.blames(),
    quarantined: () => dispatched.quarantined(),
    placement: (digest) => local.placement(digest) ?? dispatched.placement(digest),
    *placements(wanted) {
      yield* dispatched.placements(wanted);
      for (const placement of local.placements()) if (wanted?.(placement.check) ?? true) yield placement;
    },
    totals() {
      const { checks, waiting } = dispatched.totals();
      return { checks: checks + local.size, waiting };
    },
    asDispatched(placement) {
      const { check } = local.original(placement.check.digest) ?? {};
      return check === undefined ? dispatched.asDispatched(placement) : { id: checkId(check), check };
    },
    runNow(digest) {
      const original = local.original(digest);
      if (original === undefined || original.kind === "runner") return dispatched.runNow(digest);
      if (original.kind === "collector") runOwn(original.check.digest);
      return original.kind === "collector";
    },
    observe(observer) {
      const detach = dispatched.observe({
        result: (check, result, runner) => observer.result(check, result, runner),
        checksChanged(changes) {
          if (local.observer === observer) return observer.checksChanged(changes);
          // The first change has every check there is.
          local.observer = observer;
          const added = [...changes.added, ...Array.from(local.placements(), ({ check }) => check)];
          observer.checksChanged({ ...changes, added });
          for (const { check, lastResult } of local.placements()) if (lastResult) observer.result(check, lastResult);
        },
      });
      return () => {
        detach();
        if (local.observer === observer) local.observer = undefined;
      };
    },
  };
}
