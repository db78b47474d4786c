// What a caller with only some namespaces can see. Routes filter first, so that their counts and errors tell no more.
import { namespaceOf } from "../alerting/subject.js";
import type { DispatchView, Placement, RunnerView } from "../clusterchecks/view.js";
import type { Check } from "../integration/check.js";
import { namespaceOfProblem, type Problem } from "../integration/problem.js";
import { groupBy } from "../runtime/group-by.js";
import { type Caller, ForbiddenError, mayChange, mayRead } from "../transport/caller.js";

export function visibleProblems(problems: readonly Problem[], caller: Caller): readonly Problem[] {
  return caller.reads === "all" ? problems : problems.filter((problem) => mayRead(caller, namespaceOfProblem(problem)));
}

/**
 * The view with only the caller's checks, their moves, and the runners that have them. A runner's count and load are
 * of those checks alone. It is for one request, since it counts only once.
 */
export function visibleView(view: DispatchView, caller: Caller): DispatchView {
  if (caller.reads === "all") return view;
  const isVisible = (check: Check): boolean => mayRead(caller, namespaceOf(check));
  const placement = (digest: string): Placement | undefined => {
    const found = view.placement(digest);
    return found && isVisible(found.check) ? found : undefined;
  };
  let counted: Map<string, Placement[]> | undefined;
  const byRunner = (): Map<string, Placement[]> =>
    (counted ??= groupBy(view.placements(isVisible), ({ runner }) => runner));
  return {
    phase: () => view.phase(),
    placement,
    placements: (wanted) => view.placements((check) => isVisible(check) && (wanted?.(check) ?? true)),
    asDispatched: (visible) => view.asDispatched(visible),
    runners: () =>
      view.runners().flatMap((runner): RunnerView[] => {
        const own = byRunner()
          .get(runner.id)
          ?.filter(({ local }) => local === undefined);
        if (own === undefined) return [];
        return [{ ...runner, checkCount: own.length, load: own.reduce((sum, { cost = 0 }) => sum + cost, 0) }];
      }),
    totals() {
      const own = [...byRunner().values()].flat();
      return { checks: own.length, waiting: own.filter(({ waiting }) => waiting !== "").length };
    },
    // A check's ID ends in its digest. Once a check is gone, nothing says whose its moves were.
    recentMoves: () =>
      view.recentMoves().filter(({ checkId }) => placement(checkId.slice(checkId.lastIndexOf(":") + 1))),
    runNow: (digest) => {
      const found = placement(digest);
      return found !== undefined && mayChange(caller, namespaceOf(found.check)) && view.runNow(digest);
    },
    hasSession: refuse,
    observe: refuse,
    tryCheck: refuse,
    secondOpinion: refuse,
    blames: refuse,
    quarantined: refuse,
  };
}

function refuse(): never {
  throw new ForbiddenError("Rights in some namespaces are not enough for this.");
}
