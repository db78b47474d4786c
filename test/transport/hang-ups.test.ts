import { expect, it, onTestFinished } from "vitest";
import { connectionHeader } from "../../src/transport/hang-ups.js";
import { type ApiRequest, json } from "../../src/transport/route.js";
import { route, serve, tokens } from "../api/serve.js";
import { stockAgent } from "../support/stock-agent.js";

it("tells the leader when a client closes its connection, and not when a follower does", async () => {
  const heard: [event: string, id: unknown, connection: unknown][] = [];
  const note = (event: string) => (request: ApiRequest) =>
    json(heard.push([event, request.params.id, request.headers[connectionHeader]]));
  const onHangUp = route(note("hang-up"), { path: "/gone/:id", leaderOnly: true });
  const routes = [route(note("call"), { leaderOnly: true, onHangUp }), onHangUp];
  const leader = await serve(routes);
  const follower = await serve(routes, { leader: () => leader.address });
  const call = async (url: string, id: string, keepsConnection = true) => {
    const client = stockAgent(id, tokens.runner);
    if (keepsConnection) onTestFinished(client.keepConnected().hangUp);
    await client.call(url, "POST", `/it/${encodeURIComponent(id)}`);
    return client;
  };
  const hangUps = () => heard.filter(([event]) => event === "hang-up");

  await call(follower.url, "one request", false);
  await call(follower.url, "stays");
  (await call(follower.url, "a/b")).hangUp();
  await expect.poll(hangUps).toEqual([["hang-up", "a/b", heard[2]![2]]]);
  await follower.server.close();
  follower.forwarder.follow(undefined);
  (await call(leader.url, "direct")).hangUp();
  await expect.poll(() => hangUps().map(([, id]) => id)).toEqual(["a/b", "direct"]);
});
