import { describe, expect, it, vi } from "vitest";
import type { Placement } from "../../../src/clusterchecks/view.js";
import { adminCaller } from "../../../src/transport/caller.js";
import { checkOf } from "../../outputs/support.js";
import { makeBackend, startSecrets } from "../../secrets/support.js";

const [mine, theirs] = [checkOf({ p: "ENC[k8s_secret@a/b/mine]" }), checkOf({ p: "ENC[k8s_secret@a/b/theirs]" })];

function setUp(settings = {}) {
  const readKubeSecret = vi.fn(async (_namespace: string, _name: string, key: string) => `value-${key}`);
  const leader = startSecrets(settings, { readKubeSecret });
  const placements = [
    { check: mine, runner: "r1" },
    { check: theirs, runner: "r2" },
  ] as Placement[];
  const sessions = new Map([
    ["r1", "s1"],
    ["r2", "s2"],
  ]);
  const [route] = leader.routes({
    placement: (digest) => placements.find(({ check }) => check.digest === digest),
    hasSession: (runner, session) => sessions.get(runner) === session,
    asDispatched: ({ check }) => ({ id: "", check }),
  });
  const call = vi.fn(async (_method: string, _path: string, { body = "" } = {}) => {
    const reply = await route!.handle({
      params: {},
      query: new URLSearchParams(),
      headers: {},
      body,
      caller: adminCaller,
      onAbandoned() {},
    });
    return { status: reply.status, body: String(reply.body) };
  });
  const runner = (own = {}) => startSecrets(own, { leader: { client: { call }, runnerId: "r1", session: "s1" } });
  return { leader, runner, call, placements, sessions, readKubeSecret };
}

describe("secrets through the leader", () => {
  it("reach the runner that holds the check, mask nothing else, and rotate", async () => {
    const { leader, runner, readKubeSecret } = setUp();
    const { access, clock } = runner();
    expect(await access.reveal(mine)).toMatchObject({ instance: { p: "value-mine" }, values: ["value-mine"] });
    expect([access.mask("value-mine"), leader.access.mask("value-mine")]).toEqual(["value-mine", "value-mine"]);
    readKubeSecret.mockResolvedValue("rotated");
    await leader.clock.advance(60_000);
    await clock.advance(10_000);
    await expect.poll(async () => (await access.reveal(mine)).instance).toEqual({ p: "rotated" });
  });

  it("reach a runner that is giving a second opinion on the check", async () => {
    const { runner, placements } = setUp();
    placements[1] = { ...placements[1]!, triedOn: "r1" };
    expect(await runner().access.reveal(theirs)).toMatchObject({ instance: { p: "value-theirs" } });
  });

  it("are not even looked up for another runner's check, or for a handle that the check lacks", async () => {
    const { call, readKubeSecret } = setUp();
    const secrets = [theirs.digest, mine.digest, "unknown"].map((id) => ({
      handle: "k8s_secret@a/b/theirs",
      checks: [id],
    }));
    const { body } = await call("POST", "", { body: JSON.stringify({ runner: "r1", session: "s1", secrets }) });
    expect(JSON.parse(body).secrets).toEqual(
      Array(3).fill({ error: "no check that is placed on this runner uses it" }),
    );
    expect(readKubeSecret).not.toHaveBeenCalled();
  });

  it.each([
    [undefined, 409],
    ["", 409],
    ["s2", 409],
  ])("are refused in a runner's name with the session %j", async (session, status) => {
    const { call, readKubeSecret } = setUp();
    const secrets = [{ handle: "k8s_secret@a/b/mine", checks: [mine.digest] }];
    expect(await call("POST", "", { body: JSON.stringify({ runner: "r1", session, secrets }) })).toMatchObject({
      status,
    });
    expect(readKubeSecret).not.toHaveBeenCalled();
  });

  it("are waited for by a runner that the leader has yet to admit", async () => {
    const { runner, call, sessions } = setUp();
    sessions.delete("r1");
    const { access, clock } = runner();
    const revealing = access.reveal(mine);
    await expect.poll(() => call).toHaveBeenCalled();
    sessions.set("r1", "s1");
    await clock.advance(200);
    expect((await revealing).values).toEqual(["value-mine"]);
  });

  it("are read again past the leader's cache after a failure, once, however slow its backend", async () => {
    const { leader, runner, call, readKubeSecret } = setUp();
    const { access, clock } = runner();
    await access.reveal(mine);
    let finish = (_value: string) => {};
    readKubeSecret.mockReturnValue(new Promise((resolve) => (finish = resolve)));
    const rereading = access.reread!(mine);
    await expect.poll(() => readKubeSecret).toHaveBeenCalledTimes(2);
    await clock.advance(2001);
    await leader.clock.advance(2000);
    await expect.poll(() => call).toHaveBeenCalledTimes(3);
    finish("rotated");
    expect((await rereading).values).toEqual(["rotated"]);
    expect(readKubeSecret).toHaveBeenCalledTimes(2);
  });

  it("are refused under secret_backend_skip_checks", async () => {
    const { runner, readKubeSecret } = setUp({ secret_backend_skip_checks: true });
    await expect(runner().access.reveal(mine)).rejects.toThrow(/not connected .* Also, .*secret_backend_skip_checks/);
    expect(readKubeSecret).not.toHaveBeenCalled();
  });

  it("are not asked for when the runner's own backend has them", async () => {
    const { runner, call } = setUp();
    const { command } = makeBackend({ "k8s_secret@a/b/mine": "local" });
    expect((await runner({ secret_backend_command: command }).access.reveal(mine)).instance).toEqual({ p: "local" });
    expect(call).not.toHaveBeenCalled();
  });

  it("are asked for again while the leader's backend is slow", async () => {
    const { leader, runner, call, readKubeSecret } = setUp();
    let finish = (_value: string) => {};
    readKubeSecret.mockReturnValue(new Promise((resolve) => (finish = resolve)));
    const revealing = runner().access.reveal(mine);
    await expect.poll(() => readKubeSecret).toHaveBeenCalled();
    await leader.clock.advance(2000);
    await expect.poll(() => call).toHaveBeenCalledTimes(2);
    finish("slow");
    expect((await revealing).instance).toEqual({ p: "slow" });
  });

  it.each([
    ["backend", /on the cluster agent, forbidden/],
    ["reply", /^(?!.*hunter2).*malformed/],
  ])("stay in use, with a warning, when the leader's %s fails", async (part, message) => {
    const { leader, runner, call, readKubeSecret } = setUp();
    const { access, clock, problems } = runner();
    const first = await access.reveal(mine);
    if (part === "backend") readKubeSecret.mockRejectedValue(new Error("forbidden"));
    else call.mockResolvedValue({ status: 200, body: '{"secrets":[{"value":hunter2' });
    await leader.clock.advance(60_000);
    await clock.advance(10_000);
    await expect.poll(problems).toMatchObject([{ severity: "warning", message: expect.stringMatching(message) }]);
    expect(await access.reveal(mine)).toBe(first);
  });
});
