import * as v from "valibot";
import type { Alerting } from "../../alerting/alerting.js";
import type { CheckState } from "../../alerting/describe.js";
import type { Downtime } from "../../alerting/downtime.js";
import { NoSuchCheckError } from "../../alerting/lookup.js";
import type { ReactionStatus } from "../../alerting/metrics.js";
import type { Operations, Target } from "../../alerting/operations.js";
import { durationReader, readStatus, within } from "../../alerting/read.js";
import { UnavailableError } from "../../alerting/store.js";
import type { Problem } from "../../integration/problem.js";
import { UserError } from "../../runtime/errors.js";
import { authorOf } from "../../transport/caller.js";
import { type ApiRequest, json, parseBody, type Reply, type Route, text } from "../../transport/route.js";
import { byNamespace, leaderRoute } from "../route-kinds.js";
import { visibleProblems } from "../visible.js";

export interface StatesReply {
  /** At most 1,000 of `total`. */
  readonly checks: readonly CheckState[];
  readonly total: number;
}

export interface AlertsReply extends StatesReply {
  readonly reactions: readonly ReactionStatus[];
  readonly problems: readonly Problem[];
}

const maxListed = 1000;

const words = (max: number): v.GenericSchema<string> =>
  v.pipe(v.string("write text"), v.maxLength(max, `write at most ${max} characters`));
const scalar = v.union([v.string(), v.number()], "write text or a number");
const body = <Entries extends v.ObjectEntries>(entries: Entries): v.StrictObjectSchema<Entries, string> =>
  v.strictObject(entries, `write an object with the keys ${Object.keys(entries).join(", ")}, and no others`);

const boolean = v.boolean("write true or false");
const target = { check: v.pipe(words(4096), v.nonEmpty("name a check")), all: v.optional(boolean) };
const authorship = { author: v.optional(words(100), ""), comment: v.optional(words(500), "") };
const recheckBody = body(target);
const stateBody = body({ ...target, state: scalar, output: v.optional(words(1000), "The state was set by hand.") });
const acknowledgementBody = body({ ...target, ...authorship, sticky: v.optional(boolean, false) });
const downtimeBody = body({
  ...target,
  ...authorship,
  start: v.optional(words(64)),
  end: v.optional(words(64)),
  duration: v.optional(scalar),
  flexible: v.optional(scalar),
});
const resultBody = body({
  state: scalar,
  output: v.optional(v.string("write text"), ""),
  metrics: v.optional(v.record(v.string(), v.number("write a number"), "write an object of names and numbers"), {}),
});

type Command = (operations: Operations, request: ApiRequest) => CheckState[] | Promise<CheckState[]>;

export function alertRoutes(alerting: Alerting): Route[] {
  const command = (name: string, method: Route["method"], act: Command): Route =>
    alertRoute(`alerts_${name}`, method, `alerts/${name}`, async (request) =>
      json(listed(await act(alerting.operations, request))),
    );
  const passive = alertRoute("passive_result", "POST", "passive/:check", (request) => submitResult(alerting, request));
  return [
    alertRoute("alerts", "GET", "alerts", ({ query, caller }) => {
      const states = listed(alerting.operations.list(caller, query.get("check") || undefined));
      const problems = visibleProblems(alerting.problems(), caller).slice(0, maxListed);
      // Their counts and errors are about every team's notices.
      const reactions = caller.reads === "all" ? alerting.reactions() : [];
      return json({ ...states, reactions, problems } satisfies AlertsReply);
    }),
    command("recheck", "POST", (operations, request) =>
      operations.recheck({ ...parseBody(request, recheckBody), caller: request.caller }),
    ),
    command("state", "POST", (operations, request) => {
      const given = parseBody(request, stateBody);
      const status = within("state", () => readStatus(given.state));
      return operations.setState({ ...given, caller: request.caller }, status, given.output);
    }),
    command("acknowledgement", "POST", (operations, request) => {
      const { caller } = request;
      const { check, all, author, ...details } = parseBody(request, acknowledgementBody);
      return operations.acknowledge({ check, all, caller }, { author: authorOf(caller, author), ...details });
    }),
    command("acknowledgement", "DELETE", (operations, request) => operations.unacknowledge(targetOf(request))),
    command("downtime", "POST", (operations, request) => {
      const { caller } = request;
      const given = parseBody(request, downtimeBody);
      const downtime = readDowntime({ ...given, author: authorOf(caller, given.author) }, alerting.clock.wall());
      return operations.scheduleDowntime({ ...given, caller }, downtime);
    }),
    command("downtime", "DELETE", (operations, request) =>
      operations.cancelDowntime(targetOf(request), request.query.get("id") ?? undefined),
    ),
    { ...passive, access: alerting.passiveKey.mayMatch },
  ];
}

async function submitResult(alerting: Alerting, request: ApiRequest): Promise<Reply> {
  const token = request.headers.authorization?.slice("bearer ".length) ?? "";
  if (!(await alerting.passiveKey.matches(token))) return text("invalid session token", 403);
  const { state, output, metrics } = parseBody(request, resultBody);
  // As with a plugin, any other exit code is UNKNOWN.
  const status = /^-?\d+$/.test(String(state)) && !/^[0-3]$/.test(String(state)) ? 3 : state;
  const [after] = await alerting.operations.submit(request.params.check ?? "", {
    status: within("state", () => readStatus(status)),
    message: output,
    metrics: Object.entries(metrics).map(([name, value]) => ({ name, value, tags: [] })),
  });
  // The reply has only the state, since the webhook's key gives no right to see who acknowledged what.
  return json({ state: after?.state, type: after?.type });
}

/** `path` follows `/muster/v1/`. */
function alertRoute(name: string, method: Route["method"], path: string, handle: Route["handle"]): Route {
  const route = leaderRoute(name, method, `/muster/v1/${path}`, async (request) => {
    try {
      return await handle(request);
    } catch (error) {
      if (error instanceof UnavailableError) return text(error.message, 503);
      if (error instanceof NoSuchCheckError) return text(error.message, 404);
      throw error;
    }
  });
  return byNamespace(route);
}

function listed(states: readonly CheckState[]): StatesReply {
  return { checks: states.slice(0, maxListed), total: states.length };
}

function targetOf({ query, caller }: ApiRequest): Target {
  const check = query.get("check");
  if (!check) throw new UserError("Name a check, as in ?check=web.");
  return { check, caller, all: query.get("all") === "true" };
}

function readDowntime(body: v.InferOutput<typeof downtimeBody>, nowMs: number): Omit<Downtime, "id"> {
  const { author, comment, start, end, duration, flexible } = body;
  const lengthMs = (key: string, value: string | number): number => within(key, () => durationReader(1)(value));
  const startMs = start === undefined ? nowMs : readInstant("start", start);
  const flexibleMs = flexible === undefined ? undefined : lengthMs("flexible", flexible);
  const until = (endMs: number): Omit<Downtime, "id"> => ({ author, comment, startMs, endMs, flexibleMs });
  if (end !== undefined && duration === undefined) return until(readInstant("end", end));
  if (end === undefined && duration !== undefined) return until(startMs + lengthMs("duration", duration));
  throw new UserError("Give a downtime either a duration, such as 2h, or an end.");
}

/** Reads an ISO time. It must have an offset, since the caller's time zone is not known here. */
function readInstant(key: string, written: string): number {
  const date = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)$/i.exec(written)?.[1];
  const ms = Date.parse(written);
  // `Date` would read 30 February as a day in March.
  if (date !== undefined && !Number.isNaN(ms) && new Date(date).toISOString().startsWith(date)) return ms;
  throw new UserError(
    `${key}: "${written}" is not a time. Write one such as 2030-01-31T22:00Z or 2030-01-31T23:00+01:00.`,
  );
}
