import { describe, expect, it, vi } from "vitest";
import { revealSetting } from "../../src/secrets/setting.js";
import { checkOf } from "../outputs/support.js";
import { startSecrets } from "./support.js";

const checkWith = (key: string, tenant = "", n = 0) => ({ ...checkOf({ n, p: `ENC[k8s_secret@a/b/${key}]` }), tenant });

function setUp() {
  const read = vi.fn(async (_namespace: string, _name: string, key: string) => key);
  return { read, ...startSecrets({}, { readKubeSecret: read }) };
}

describe("reading secrets again after a failure", () => {
  it("costs one read for all the checks that share a handle", async () => {
    const { read, access } = setUp();
    const checks = Array.from({ length: 500 }, (_, n) => checkWith("shared", "", n));
    await Promise.all(checks.map(access.reveal));
    read.mockClear().mockResolvedValue("rotated");
    const revealed = await Promise.all(checks.map(access.reread!));
    expect([...new Set(revealed.flatMap(({ values }) => values))]).toEqual(["rotated"]);
    expect(read).toHaveBeenCalledTimes(1);
  });

  it("reads 100 handles a second, and a tenant's many delay no other's", async () => {
    const { read, access, clock } = setUp();
    const checks = [...Array.from({ length: 250 }, (_, n) => checkWith(`k${n}`, "noisy")), checkWith("last")];
    await Promise.all(checks.map(access.reveal));
    read.mockClear();
    await checks.map(access.reread!).at(-1);
    for (const reads of [100, 200, 251]) {
      await expect.poll(() => read).toHaveBeenCalledTimes(reads);
      await clock.advance(1000);
    }
  });

  it("does not wait for a backend that is failing", async () => {
    const { read, access, problems } = setUp();
    const check = checkWith("kept");
    await access.reveal(check);
    read.mockClear().mockRejectedValue(new Error("down"));
    for (let run = 0; run < 3; run++) expect((await access.reread!(check)).values).toEqual(["kept"]);
    expect([read.mock.calls.length, problems().length]).toEqual([1, 1]);
  });
});

it("masks a setting's value in what reactions and outputs say, and a check's in nobody else's problem", async () => {
  const { read, access, problems } = setUp();
  await access.reveal(checkWith("forbidden", "tenant"));
  await revealSetting(access, "reactions", "ENC[k8s_secret@a/b/hook]");
  read.mockRejectedValue(new Error("forbidden"));
  await access.reveal(checkWith("other")).catch(() => {});
  expect(problems()[0]!.message).toMatch(/resolved: forbidden/);
  expect(access.mask("hook forbidden")).toBe("******** forbidden");
});
