import * as v from "valibot";
import { runnerLabelsSchema } from "../../runner/poll-schema.js";
import { duration, flag, integer, list, string, texts } from "./setting.js";

const allowedLabel = v.pipe(
  v.string(),
  v.regex(/^(\*|[^=,\s]+=[^=,\s]+)$/, "write labels such as site=dmz, site=* or team={namespace}"),
);

export const placementSettings = {
  runner_labels: texts(
    runnerLabelsSchema,
    {},
    "This runner's labels, by which a `runner_selector` picks its [pool](placement.md#pools). `zone` is its zone.",
  ),
  runner_reserved: flag(false, "This runner takes only the checks whose `runner_selector` asks for one of its labels."),
  runner_node_name: string(
    "",
    "The Kubernetes node that this runner is on, whose zone it takes. By default `kubernetes_kubelet_nodename`.",
  ),
  "annotations.allowed_pools": {
    ...list(
      [],
      "The runner labels that a tenant's `runner_selector` may ask for, such as `site=dmz`, `zone=*` or `team={namespace}`. `*` allows all.",
    ),
    schema: v.array(allowedLabel, "write a list"),
  },
  "cluster_checks.max_second_opinions": integer(
    100,
    "The most [second opinions](placement.md#a-second-opinion) that are under way, or were asked in vain in the last minute. 0 turns them off.",
    0,
    10_000,
  ),
  "cluster_checks.quarantine_duration": duration(
    600,
    "How long a check that kills its runners first stays in [quarantine](placement.md#quarantine). Each further time is twice as long, up to a day. 0 turns quarantine off.",
  ),
};
