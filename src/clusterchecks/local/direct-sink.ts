import type { LocalSink } from "../../runner/local-reporter.js";
import type { LocalCheck } from "../../runner/poll-schema.js";
import type { LocalChecks } from "./local-checks.js";

/** The sink of the cluster agent's own collector, or of the checks that the leader makes up. */
export function directSink(local: LocalChecks, id: string, kind: "collector" | "leader"): LocalSink {
  const pending = new Map<string, LocalCheck | undefined>();
  const flush = (): void => {
    if (pending.size === 0) return;
    const put = [...pending.values()].filter((listed) => listed !== undefined);
    const drop = [...pending.keys()].filter((digest) => pending.get(digest) === undefined);
    pending.clear();
    local.takeListing(id, { put, drop, complete: false }, kind);
  };
  const change = (digest: string, listed: LocalCheck | undefined): void => {
    // The changes of one turn belong together.
    if (pending.size === 0) queueMicrotask(flush);
    pending.set(digest, listed);
  };
  return {
    put: (listed) => change(listed.check.digest, listed),
    drop: (digest) => change(digest, undefined),
    synced() {},
    result(digest, result) {
      flush();
      local.takeResult(id, digest, result, kind);
    },
  };
}
