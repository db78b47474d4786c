import { isIP } from "node:net";
import type { DispatchService, Leading } from "../../clusterchecks/service.js";
import { configJson } from "../../clusterchecks/stock/format.js";
import type { ListReply } from "../../clusterchecks/stock/polls.js";
import type { DispatchView, Placement } from "../../clusterchecks/view.js";
import { scrubValue } from "../../integration/scrub.js";
import { isMapping, type Mapping } from "../../integration/value.js";
import { checkedRunnerName } from "../../runner/runner-name.js";
import { SetMap } from "../../runtime/set-map.js";
import { connectionHeader } from "../../transport/hang-ups.js";
import { type ApiRequest, json, type Reply, type Route, text } from "../../transport/route.js";
import type { Upstream } from "../../transport/upstream.js";
import { runnerRoute } from "../route-kinds.js";
import { notReady } from "./runner.js";

/** The release whose protocol this is. An Agent chooses routes by it, so Muster's own version must not show here. */
const version = json({ Major: 7, Minor: 57, Patch: 0, Pre: "", Meta: "", Commit: "" });

/** Datadog labels these replies as plain text, and Agents ignore the label. */
const type = "text/plain; charset=utf-8";
const upToDate = { status: 200, type, body: '{"isuptodate":true}' };
const outOfDate = { status: 200, type, body: '{"isuptodate":false}' };
/** A list that is still changing would only be fetched again. An Agent waits 3 s for a reply. */
const settleMs = 1500;

/** The upstream's version comes first, since the routes that an Agent chooses by it go there. */
export function versionRoute(upstream?: Upstream): Route {
  return runnerRoute("getVersion", "GET", "/version", async () => (await upstream?.version()) ?? version);
}

/** What stock Datadog Agents call for their checks, and Datadog's two routes for looking at them. */
export function datadogRoutes(service: DispatchService, scrubKeys: readonly string[]): Route[] {
  function status(request: ApiRequest): Reply {
    const id = checkedRunnerName(request.params.id);
    const heartbeat = heartbeatOf(request.body);
    if (heartbeat === undefined)
      return text(request.body === "" ? "EOF" : "The body must be JSON with a number as last_change.", 500);
    const address = String(request.headers["x-real-ip"] ?? "");
    if (address !== "" && isIP(address) === 0)
      return text("X-Real-Ip must be an IP address. Mend the Agent's clc_runner_host.", 500);
    const sender = { connection: connectionOf(request), nodeType: heartbeat.nodeType };
    const answer = service.leading?.dispatcher.stock.status(id, heartbeat.lastChange, address, sender);
    if (answer === undefined) return notReady;
    return answer === true ? upToDate : answer === false ? outOfDate : text(answer.reason, 409);
  }

  function hungUp(request: ApiRequest): Reply {
    service.leading?.dispatcher.stock.hungUp(checkedRunnerName(request.params.id), connectionOf(request));
    return json({});
  }

  async function list(name: string, read: (leading: Leading) => ListReply): Promise<Reply> {
    await service.leading?.commands.settle(settleMs);
    const reply = service.leading && read(service.leading);
    if (reply?.kind !== "list") return reply?.kind === "unknown" ? text(`node ${name} is unknown`, 500) : notReady;
    return { status: 200, type, body: reply.body };
  }

  function configs(request: ApiRequest): Promise<Reply> {
    const id = checkedRunnerName(request.params.id);
    return list(id, ({ dispatcher }) => dispatcher.stock.configs(id));
  }

  function nodeConfigs(request: ApiRequest): Reply | Promise<Reply> {
    const node = checkedRunnerName(request.params.node);
    const refusal = service.leading?.dispatcher.stock.nodeAsks(node);
    if (refusal) return text(refusal.reason, 409);
    return list(node, ({ dispatcher }) => dispatcher.stock.nodeConfigs(node));
  }

  const forAgents = { method: "GET", access: "runner", leaderOnly: true } as const;
  const forOperators = { method: "GET", access: "admin", leaderOnly: "if-known" } as const;
  const showEndpoints = (): Reply => ({ status: 200, type, body: allEndpoints(service, scrubKeys) });
  const showState = (): Reply => ({ status: 200, type, body: state(service, scrubKeys) });
  const posted = { ...forAgents, method: "POST" } as const;
  const onHangUp = { ...posted, name: "postHangUp", path: "/muster/v1/stock-agents/:id/hang-up", handle: hungUp };
  return [
    { ...posted, name: "postCheckStatus", path: "/api/v1/clusterchecks/status/:id", handle: status, onHangUp },
    onHangUp,
    { ...forAgents, name: "getCheckConfigs", path: "/api/v1/clusterchecks/configs/:id", handle: configs },
    { ...forAgents, name: "getEndpointsConfigs", path: "/api/v1/endpointschecks/configs/:node", handle: nodeConfigs },
    { ...forOperators, name: "getAllEndpointsConfigs", path: "/api/v1/endpointschecks/configs", handle: showEndpoints },
    { ...forOperators, name: "getState", path: "/api/v1/clusterchecks", handle: showState },
  ];
}

function connectionOf({ headers }: ApiRequest): string {
  return String(headers[connectionHeader] ?? "");
}

/** An Agent that comes from Datadog's cluster agent sends 19 digits. Parsing rounds those, but they still match no hash. */
function heartbeatOf(body: string): { lastChange: number; nodeType: unknown } | undefined {
  try {
    const data: unknown = JSON.parse(body);
    if (!isMapping(data)) return undefined;
    const lastChange = data.last_change ?? 0;
    return typeof lastChange === "number" ? { lastChange, nodeType: data.node_type } : undefined;
  } catch {
    return undefined;
  }
}

function* allEndpoints(view: DispatchView, scrubKeys: readonly string[]): Iterable<string> {
  const podBacked = yield* grouped(view, ({ check }) => (check.nodeName === "" ? undefined : ""));
  yield '{"last_change":0,"configs":';
  yield* configList(view, podBacked.get(""), scrubKeys);
  yield "}";
}

function* state(view: DispatchView, scrubKeys: readonly string[]): Iterable<string> {
  const phase = view.phase();
  if (phase === "starting" || phase === "follower") {
    const reason = phase === "starting" ? "Startup in progress" : "currently follower";
    return yield JSON.stringify({ not_running: reason, warmup: false, nodes: null, dangling: null });
  }
  const byRunner = yield* grouped(view, (placement) => {
    const { check, runner, waiting } = placement;
    const tiedToNode = check.nodeName !== "" && view.asDispatched(placement).check.nodeName !== "";
    return tiedToNode || (runner === "" && waiting === "") ? undefined : runner;
  });
  const names = Array.from(view.runners(), ({ id }) => id).sort();
  yield `{"not_running":"","warmup":${phase === "warmup"},"nodes":${names.length === 0 ? "null" : "["}`;
  for (const [index, name] of names.entries()) {
    yield `${index === 0 ? "" : ","}{"name":${JSON.stringify(name)},"configs":`;
    yield* configList(view, byRunner.get(name), scrubKeys);
    yield index === names.length - 1 ? "}]" : "}";
  }
  yield ',"dangling":';
  yield* configList(view, byRunner.get(""), scrubKeys);
  yield "}";
}

type Groups = SetMap<string, string>;

/** Returns the checks' digests by group. It yields an empty piece for each check, at which the server may pause. */
function* grouped(view: DispatchView, groupOf: (each: Placement) => string | undefined): Generator<string, Groups> {
  const groups: Groups = new SetMap();
  for (const placement of view.placements()) {
    const key = groupOf(placement);
    if (key !== undefined) groups.add(key, placement.check.digest);
    yield "";
  }
  return groups;
}

/** Unlike Datadog 7.57, with secrets masked. */
function* configList(view: DispatchView, digests: Iterable<string>, scrubKeys: readonly string[]): Iterable<string> {
  let opening = "[";
  for (const digest of [...digests].sort()) {
    const placement = view.placement(digest);
    if (placement === undefined) continue;
    const { check } = view.asDispatched(placement);
    const instance = scrubValue(check.instance, scrubKeys) as Mapping;
    yield opening + configJson({ ...check, instance, initConfig: scrubValue(check.initConfig, scrubKeys) });
    opening = ",";
  }
  yield opening === "[" ? "[]" : "]";
}
