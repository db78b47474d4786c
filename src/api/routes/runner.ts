import type { Respond } from "../../clusterchecks/muster/muster-runner.js";
import type { DispatchService } from "../../clusterchecks/service.js";
import { pollSchema } from "../../runner/poll-schema.js";
import { pollPath, toWire } from "../../runner/protocol.js";
import { checkedRunnerName } from "../../runner/runner-name.js";
import { type ApiRequest, parseBody, type Reply, type Route, text } from "../../transport/route.js";

/** Datadog's words. A client keeps what it has, and asks again. */
export const notReady = text("Startup in progress", 503);

/** Room for the hello of a runner with 50,000 checks. */
const maxBodyBytes = 32 * 1024 * 1024;

export function runnerRoutes(service: DispatchService): Route[] {
  function handle(request: ApiRequest): Reply | Promise<Reply> {
    const id = checkedRunnerName(request.params.id);
    const poll = parseBody(request, pollSchema);
    const dispatcher = service.leading?.dispatcher;
    if (dispatcher === undefined) return notReady;
    return new Promise((resolve) => {
      const respond: Respond = (answer) =>
        resolve(answer === undefined ? notReady : { status: 200, type: "application/json", body: toWire(answer) });
      dispatcher.poll(id, poll, respond);
      request.onAbandoned(() => dispatcher.abandon(id, respond));
    });
  }
  const limits = { access: "runner", leaderOnly: true, held: true, maxBodyBytes } as const;
  return [{ name: "pollOrders", method: "POST", path: pollPath, ...limits, handle }];
}
