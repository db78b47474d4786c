import { randomUUID } from "node:crypto";
import { setMaxListeners } from "node:events";
import { join } from "node:path";
import type { CheckHost } from "../collector/host.js";
import { hashText } from "../integration/hash.js";
import { isMapping, toJson } from "../integration/value.js";
import { RunnerLink } from "../runner/link.js";
import type { NoAnswer, Send } from "../runner/poller.js";
import { type Answer, fromWire, pollPath } from "../runner/protocol.js";
import { checkedRunnerName } from "../runner/runner-name.js";
import type { DatadogAccess, LinkStatus } from "../runner/session.js";
import { systemClock } from "../runtime/clock.js";
import { type MetricFamily, type MetricSource, single } from "../runtime/telemetry.js";
import type { ApiClient } from "../transport/client.js";
import { explainNoReply, proxyFailure } from "../transport/failure.js";
import { WebSocketClient } from "../transport/websocket/client.js";
import type { AgentContext } from "./context.js";
import { Site } from "./runner-site.js";

interface LinkParts {
  readonly id: string;
  readonly client: ApiClient;
  readonly host: CheckHost;
  /** Known only to this process and the leader, which gives secrets to whoever has it. */
  readonly session?: string;
  readonly datadogAccess?: () => DatadogAccess;
}

export interface Link {
  /** After the abort it hands its checks over, so the host and the cluster agent must outlive it. */
  run(signal: AbortSignal): Promise<void>;
  status(): LinkStatus;
  readonly metrics: MetricSource;
  readonly attachDiscovery: RunnerLink["attachDiscovery"];
}

export function createRunnerLink(context: AgentContext, parts: LinkParts): Link {
  const { id, client, host, session = randomUUID(), datadogAccess } = parts;
  const { settings, log } = context;
  const path = pollPath.replace(":id", encodeURIComponent(checkedRunnerName(id)));
  const calls = new AbortController();
  setMaxListeners(0, calls.signal);
  const caller = new WebSocketClient({
    socket: () => client.socket(path),
    token: () => client.token(),
    server: () => client.url(),
    post: (body, timeoutMs) => client.call("POST", path, { body, timeoutMs, signal: calls.signal }),
  });
  calls.signal.addEventListener("abort", () => caller.close());
  const send: Send = (poll, timeoutMs, done) => {
    const url = urlOf(client);
    caller
      .call(toJson(poll), timeoutMs)
      .then(answerOf)
      .catch((error: unknown): NoAnswer => ({ kind: "none", reason: explainNoReply(error, url ?? "its address") }))
      .then((answer) => {
        // As a Service would, it gives the next poll to another replica.
        if (answer.kind === "none" && url !== undefined) client.passOver(url);
        done(answer);
      });
  };
  const site = new Site(context, client);
  const link = new RunnerLink({
    site: () => site.current,
    session,
    node: settings.kubernetes_kubelet_nodename && checkedRunnerName(settings.kubernetes_kubelet_nodename),
    capacity: settings.clc_runner_capacity,
    isPod: Boolean(context.env["KUBERNETES_SERVICE_HOST"]),
    datadogAccess,
    planPath: join(settings.state_dir, "plans", `${/^[\w.-]{1,100}$/.test(id) ? id : hashText(id)}.jsonl`),
    host,
    send,
    log,
    clock: systemClock,
    random: Math.random,
  });
  return {
    async run(signal) {
      // The first hello should have the zone, or checks would be placed without it, and move again.
      await site.findZone(signal);
      await Promise.all([link.run(signal).finally(() => calls.abort()), site.keepAsking(signal)]);
    },
    status: () => link.status(),
    attachDiscovery: (node, podTagsOf) => link.attachDiscovery(node, podTagsOf),
    metrics: () => metricsOf(id, link.status()),
  };
}

/** Undefined while the state folder has no address yet. */
function urlOf(client: ApiClient): string | undefined {
  try {
    return client.url();
  } catch {
    return undefined;
  }
}

function answerOf({ status, body }: { status: number; body: string }): Answer | NoAnswer {
  const none = (reason: string): NoAnswer => ({ kind: "none", reason });
  if (status === 200) {
    // A proxy's sign-in page, or its default site, comes with 200 too.
    const answer = body.startsWith("{") ? fromWire(body) : undefined;
    const known = isMapping(answer) && ["orders", "introduce", "refused", "goodbye"].includes(String(answer.kind));
    return known ? (answer as Answer) : none("The address does not lead to a Muster cluster agent. Check --url.");
  }
  if (status === 413) {
    const reason =
      "A proxy refused a poll as too large (413), so this runner sends less. Let the proxy pass WebSockets, or bodies of 32 MiB.";
    return { ...none(reason), tooLarge: true };
  }
  const ofProxy = proxyFailure(status, body);
  if (ofProxy !== undefined) return none(`This runner's polls do not reach a leader (${status}): ${ofProxy}`);
  if (status === 401 || status === 403) {
    return none(
      "The cluster agent refuses this runner's token. Give both the same cluster_agent.auth_token, or the same --state-dir.",
    );
  }
  if (status === 404)
    return none("The cluster agent serves no Muster runners. Check --url, and its cluster_checks.enabled.");
  if (status === 503) return none("No leader is dispatching. The cluster agents' logs say why.");
  const quoted = body.slice(0, 500).replace(/\s+/g, " ").trim();
  if (status === 502 || status === 508) return none(`This runner's polls do not reach a leader (${status}): ${quoted}`);
  return none(`The cluster agent answered ${status}: ${quoted.slice(0, 200)}`);
}

function metricsOf(runner: string, status: LinkStatus): MetricFamily[] {
  const one = (type: "gauge" | "counter", name: string, value: number, help: string): MetricFamily =>
    single(type, `muster_runner_${name}`, value, help, { runner });
  return [
    one("gauge", "connected", Number(status.state === "connected"), "Whether a leader answers this runner."),
    one("gauge", "assigned_checks", status.checks, "Checks that it has from a leader."),
    one("gauge", "results_unsent", status.unsentResults, "Results that no leader has acknowledged."),
    one("counter", "results_dropped_total", status.droppedResults, "Results that it dropped before a leader had them."),
  ];
}
