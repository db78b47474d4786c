import { chmodSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { checkOf } from "../outputs/support.js";
import { makeBackend, startSecrets } from "./support.js";

function setUp(reply: object, script = "", settings = {}) {
  const backend = makeBackend(reply, script);
  const secrets = startSecrets({ secret_backend_command: backend.command, ...settings });
  const reveal = async (handle: string) => (await secrets.access.reveal(checkOf({ p: `ENC[${handle}]` }))).instance.p;
  return { backend, secrets, reveal };
}

const handles = (length: number) => Array.from({ length }, (_, n) => `h${n}`);

describe("secret_backend_command", () => {
  it("gets its arguments and each handle once, in one call for many checks", async () => {
    const settings = { secret_backend_arguments: ["a b"] };
    const { backend, secrets, reveal } = setUp({ a: "one", b: "two" }, '[ "$1" = "a b" ] || exit 1', settings);
    const check = checkOf({ list: [{ url: "http://ENC[a]:ENC[b]@h" }] }, { key: "ENC[b]" });
    expect(await Promise.all([reveal("a"), secrets.access.reveal(check)])).toEqual([
      "one",
      { instance: { list: [{ url: "http://one:two@h" }] }, values: ["one", "two"], initConfig: { key: "two" } },
    ]);
    expect(await reveal("b")).toBe("two");
    expect(backend.calls()).toEqual([{ version: "1.0", secrets: ["a", "b"] }]);
  });

  it("fails only the handle that is left out, refused, empty or not text", async () => {
    const reply = { ok: { Value: "fine", Error: null }, no: { error: "denied" }, empty: "", number: { value: 7 } };
    const { backend, reveal } = setUp(reply);
    const asked = ["ok", "constructor", "no", "empty", "number"];
    expect(await Promise.all(asked.map((handle) => reveal(handle).catch(({ message }) => message)))).toEqual([
      "fine",
      "ENC[constructor] cannot be resolved: the secret backend left it out of its reply.",
      "ENC[no] cannot be resolved: the secret backend says: denied.",
      "ENC[empty] cannot be resolved: the secret backend gave an empty value.",
      expect.stringContaining('{"value": "<text>"}'),
    ]);
    expect(backend.calls()).toHaveLength(1);
  });

  it("corners a handle that makes it exit, and then keeps it apart", async () => {
    const good = handles(31);
    const reply = Object.fromEntries(good.map((handle) => [handle, `value-${handle}`]));
    const { backend, secrets, reveal } = setUp(reply, "case $input in *bad*) exit 3; esac");
    const results = await Promise.allSettled([...good, "bad"].map(reveal));
    expect(results.filter(({ status }) => status === "rejected")).toMatchObject([
      { reason: { message: expect.stringMatching(/^ENC\[bad\] .* exited with code 3/) } },
    ]);
    expect(backend.calls()).toHaveLength(11);
    await secrets.clock.advance(60_000);
    await expect.poll(() => backend.calls().slice(11)).toContainEqual({ version: "1.0", secrets: good });
  });

  it("answers the others while one handle hangs, and ends that call on a stop", async () => {
    const { secrets, reveal, backend } = setUp({ a: "one" }, "case $input in *slow*) sleep 300; esac");
    const slow = reveal("slow").catch(({ message }) => message);
    await expect.poll(backend.calls).toHaveLength(1);
    expect(await reveal("a")).toBe("one");
    await secrets.stop();
    expect(await slow).toContain("Muster is stopping");
  });

  it("is not called once per handle when it is down", async () => {
    const { backend, reveal } = setUp({}, "exit 1");
    const results = await Promise.allSettled(handles(500).map(reveal));
    expect(results.every(({ status }) => status === "rejected")).toBe(true);
    expect(backend.calls().length).toBeLessThan(35);
  });

  it.each([
    ["sleep 300", { secret_backend_timeout: 100 }, /did not finish in 0.1 s/],
    ["yes", {}, /more than 1048576 bytes/],
    ["yes >&2", { secret_backend_output_max_size: 100 }, /more than 100 bytes/],
    ["echo hunter2", {}, /^(?!.*hunter2).*other than a JSON object/],
    ["kill -KILL $$", {}, /ended by SIGKILL/],
  ])("explains a backend that runs %j", async (script, settings, message) => {
    await expect(setUp({ a: "one" }, script, settings).reveal("a")).rejects.toThrow(message);
  });

  it("keeps line breaks unless told to remove them", async () => {
    expect(await setUp({ a: "pw\r\n" }).reveal("a")).toBe("pw\r\n");
    const { reveal } = setUp({ a: "pw\r\n", b: "\n" }, "", { secret_backend_remove_trailing_line_break: true });
    expect(await reveal("a")).toBe("pw");
    await expect(reveal("b")).rejects.toThrow(/empty value/);
  });

  it.each([
    [0o750, false, /mode 750.*chmod 700.*allow_group_exec_perm/],
    [0o750, true, /^one$/],
    [0o770, true, /chmod 750/],
    [0o755, true, /chmod 750/],
    [0o600, false, /permission denied/],
  ])("with mode %i and group execution %s gives %s", async (mode, allowed, result) => {
    const { backend, reveal } = setUp({ a: "one" }, "", { secret_backend_command_allow_group_exec_perm: allowed });
    chmodSync(backend.command, mode);
    expect(await reveal("a").catch(({ message }) => message)).toMatch(result);
  });

  it("masks what it prints about its values, even in a call that fails", async () => {
    const { secrets, reveal } = setUp({ a: "hunter2" }, "cat reply; cat reply >&2; exit 1");
    await expect(reveal("a")).rejects.toThrow(/exited with code 1/);
    expect(secrets.log).toContain('warn The secret backend wrote to standard error {"a":{"value":"********"}}');
  });
});

describe("rotation", () => {
  it("gives the same object until a value changes", async () => {
    const { backend, secrets } = setUp({ a: "first-value" });
    const check = checkOf({ p: "ENC[a]" });
    const first = await secrets.access.reveal(check);
    await secrets.clock.advance(60_000);
    await expect.poll(backend.calls).toHaveLength(2);
    expect(await secrets.access.reveal(check)).toBe(first);
    backend.answer({ a: "second-value" });
    await expect
      .poll(async () => {
        await secrets.clock.advance(60_000);
        return (await secrets.access.reveal(check)).instance.p;
      })
      .toBe("second-value");
  });

  it("keeps the old value through an outage, also for an edited check, and warns until it is over", async () => {
    const { backend, secrets, reveal } = setUp({ a: "one" }, "[ ! -e down ] || exit 1");
    await reveal("a");
    writeFileSync(join(backend.folder, "down"), "");
    await secrets.clock.advance(60_000);
    const message = expect.stringMatching(/^ENC\[a\] cannot be refreshed, so its last value stays in use/);
    await expect.poll(secrets.problems).toEqual([{ severity: "warning", source: "file:demo.yaml", message }]);
    secrets.access.release(checkOf({ p: "ENC[a]" }));
    expect((await secrets.access.reveal(checkOf({ edited: "ENC[a]" }))).instance).toEqual({ edited: "one" });
    rmSync(join(backend.folder, "down"));
    await secrets.clock.advance(1000);
    await expect.poll(secrets.problems).toEqual([]);
  });

  it("retries a handle that never resolved, and leaves alone one that nobody uses", async () => {
    const { backend, secrets, reveal } = setUp({ gone: "x" });
    await Promise.allSettled([reveal("late"), reveal("gone")]);
    expect(secrets.problems()).toMatchObject([{ severity: "error" }]);
    secrets.access.release(checkOf({ p: "ENC[gone]" }));
    backend.answer({ late: "here" });
    await secrets.clock.advance(120_000);
    await expect.poll(() => reveal("late")).toBe("here");
    expect(backend.calls().filter((call) => call.secrets.includes("gone"))).toHaveLength(1);
  });
});
