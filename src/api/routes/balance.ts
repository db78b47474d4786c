import * as v from "valibot";
import type { Commands } from "../../clusterchecks/commands.js";
import type { DispatchService } from "../../clusterchecks/service.js";
import { checkedRunnerName } from "../../runner/runner-name.js";
import { type ApiRequest, json, parseBody, type Route } from "../../transport/route.js";
import { leaderRoute } from "../route-kinds.js";
import { notReady } from "./runner.js";

export interface RebalanceMove {
  readonly check_id: string;
  readonly check_weight: number;
  readonly source_node_name: string;
  readonly source_diff: number;
  readonly dest_node_name: string;
  readonly dest_diff: number;
}

export interface IsolateReply {
  readonly check_id: string;
  readonly check_node: string;
  readonly is_isolated: boolean;
  /** Empty when it worked. */
  readonly reason: string;
}

export type DrainReply = Awaited<ReturnType<Commands["drain"]>>;

const rebalanceSchema = v.object({ force: v.optional(v.boolean("write true or false"), false) });

const releaseSchema = v.object({ id: v.string("write the check's ID") });

type Command = (commands: Commands, request: ApiRequest) => Promise<unknown>;

/** Rebalance and isolate have Datadog's paths and shapes. A DELETE undoes what the POST did. */
export function balanceRoutes(service: DispatchService): Route[] {
  const route = (name: string, method: Route["method"], path: string, act: Command): Route =>
    leaderRoute(name, method, path, async (request) =>
      service.leading ? json(await act(service.leading.commands, request)) : notReady,
    );
  const isolatePath = "/api/v1/clusterchecks/isolate/check/:id";
  const drainPath = "/muster/v1/runners/:id/drain";
  return [
    route("postRebalanceChecks", "POST", "/api/v1/clusterchecks/rebalance", rebalance),
    route("postIsolateCheck", "POST", isolatePath, isolate(true)),
    route("deleteIsolateCheck", "DELETE", isolatePath, isolate(false)),
    route("postReleaseCheck", "POST", "/muster/v1/quarantine/release", release),
    route("postDrain", "POST", drainPath, drain(true)),
    route("deleteDrain", "DELETE", drainPath, drain(false)),
  ];
}

async function rebalance(commands: Commands, request: ApiRequest): Promise<RebalanceMove[]> {
  const moves = await commands.rebalance(parseBody(request, rebalanceSchema).force);
  return moves.map((move) => ({
    check_id: move.checkId,
    check_weight: move.weight,
    source_node_name: move.from,
    source_diff: move.fromExcess,
    dest_node_name: move.to,
    dest_diff: move.toExcess,
  }));
}

function isolate(isolated: boolean): Command {
  return async (commands, { params: { id = "" } }): Promise<IsolateReply> => {
    const { runner, refusal } = await commands.isolate(id, isolated);
    return { check_id: id, check_node: runner, is_isolated: isolated && refusal === "", reason: refusal };
  };
}

async function release(commands: Commands, request: ApiRequest): Promise<{ id: string }> {
  const { id } = parseBody(request, releaseSchema);
  await commands.release(id);
  return { id };
}

function drain(drained: boolean): Command {
  return (commands, { params }) => commands.drain(checkedRunnerName(params.id), drained);
}
