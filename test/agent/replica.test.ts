import { expect, it } from "vitest";
import { Replica } from "../../src/agent/replica.js";
import { silentLogger } from "../../src/runtime/logger.js";
import type { KnownLeader } from "../../src/state/leadership.js";
import { Forwarder } from "../../src/transport/forwarder.js";
import { echo, serve } from "../api/serve.js";

it.each(["this replica", "another"])("a dead leader's failures do not count against its successor, %s", async (who) => {
  const address = { ...(await serve([])).address, fingerprint: "not its own" };
  const forwarder = new Forwarder();
  let leader: KnownLeader = { identity: "dead", address };
  const replica = new Replica({
    election: { leader: () => leader, run: async () => {} },
    forwarder,
    log: silentLogger,
    ownUrl: "https://this replica",
    hasReadAll: () => true,
    whenSynced: async () => {},
    lead: async () => {},
  });
  const request = { params: {}, query: new URLSearchParams(), headers: {}, body: "", onAbandoned() {} };
  expect((await forwarder.forward(address, echo, "/it/1", request)).status).toBe(502);
  expect(replica.shouldDisconnect()).toBe(false);

  const renewedAfterMs = performance.now() + 15_000;
  leader = { ...leader, renewedAfterMs };
  expect(replica.shouldDisconnect()).toBe(true);
  leader = { identity: "next", address: { url: `https://${who}`, fingerprint: "" }, renewedAfterMs };
  expect(replica.shouldDisconnect()).toBe(false);
});
