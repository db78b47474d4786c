import { describe, expect, it } from "vitest";
import { checkOf } from "../outputs/support.js";
import { tempFolder } from "../support/folders.js";
import { makeBackend, startSecrets } from "./support.js";

describe("secrets for stock Agents", () => {
  it("withholds a check until it resolves, and announces that and each rotation", async () => {
    const backend = makeBackend({});
    const { stock, clock, problems } = startSecrets({ secret_backend_command: backend.command });
    const changed: string[] = [];
    stock.onChange((digest) => changed.push(digest));
    const [plain, check] = [checkOf({ p: "text" }), checkOf({ p: "ENC[a]" })];
    expect(stock.reveal(plain)).toBe(plain);
    expect(stock.reveal(check)).toBeUndefined();
    await expect.poll(problems).toMatchObject([{ severity: "error", source: check.source }]);
    expect([stock.reveal(check), changed]).toEqual([undefined, []]);

    for (const value of ["one", "two"]) {
      backend.answer({ a: value });
      const later = () => clock.advance(60_000).then(() => stock.reveal(check));
      await expect.poll(later).toEqual({ ...check, instance: { p: value } });
    }
    expect(changed).toEqual([check.digest, check.digest]);
    expect(check.instance).toEqual({ p: "ENC[a]" });
  });

  it("with no command, leaves to the Agent what it cannot resolve", async () => {
    const folder = tempFolder({ key: "value" });
    const { stock, problems } = startSecrets();
    const foreign = checkOf({ p: "ENC[vault]" });
    expect(stock.reveal(foreign)).toBe(foreign);
    const mixed = checkOf({ a: `x ENC[file@${folder}/key]`, b: `ENC[file@${folder}/none]`, c: "ENC[vault]" });
    await expect.poll(() => stock.reveal(mixed)?.instance).toEqual({ ...mixed.instance, a: "x value" });
    expect(problems()).toMatchObject([{ severity: "warning", message: expect.stringContaining("their own backend") }]);
    stock.release(mixed);
    expect(problems()).toEqual([]);
  });

  it("resolves nothing under secret_backend_skip_checks, and never sends an embedded handle as text", () => {
    const { command } = makeBackend({ a: "one" });
    const { stock, problems } = startSecrets({ secret_backend_command: command, secret_backend_skip_checks: true });
    const check = checkOf({ p: "ENC[a]" });
    expect(stock.reveal(check)).toBe(check);
    expect(stock.reveal(checkOf({ p: "Bearer ENC[a]" }))).toBeUndefined();
    expect(problems()).toMatchObject([{ severity: "error", message: expect.stringContaining("longer string") }]);
  });

  it("does not let a tenant's Secret name another secret for the Agent to resolve", async () => {
    const { stock, problems } = startSecrets({}, { readKubeSecret: async () => "ENC[k8s_secret@other/db/key]" });
    const check = checkOf({ p: "ENC[k8s_secret@shop/own/key]" });
    stock.reveal(check);
    await expect.poll(problems).toMatchObject([{ message: expect.stringContaining("holds a handle itself") }]);
    expect(stock.reveal(check)).toBeUndefined();
  });
});
