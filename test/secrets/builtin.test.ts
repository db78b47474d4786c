import { rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { checkOf } from "../outputs/support.js";
import { tempFolder } from "../support/folders.js";
import { makeBackend, startSecrets } from "./support.js";

const revealer = (secrets: ReturnType<typeof startSecrets>) => (handle: string) =>
  secrets.access.reveal(checkOf({ p: `ENC[${handle}]` })).then(
    ({ instance }) => instance.p,
    ({ message }) => message,
  );

describe("file@", () => {
  it("reads a mounted Secret untrimmed, and follows the swap of its link within 5 s", async () => {
    const folder = tempFolder({ "..v1/key": "one\n", "..v2/key": "\ufefftwo" });
    symlinkSync("..v1", join(folder, "..data"));
    symlinkSync("..data/key", join(folder, "key"));
    const secrets = startSecrets();
    const reveal = () => revealer(secrets)(`file@${folder}/key`);
    expect(await reveal()).toBe("one\n");
    rmSync(join(folder, "..data"));
    symlinkSync("..v2", join(folder, "..data"));
    await secrets.clock.advance(5000);
    await expect.poll(reveal).toBe("two");
  });

  it.each([
    ["none", /none does not exist; create or mount it\.$/],
    ["empty", /its value is empty/],
    ["large", /larger than the limit of 8192 bytes/],
    ["in", /It is a folder/],
    ["in/link", /a link that leaves its folder/],
  ])("refuses %s", async (name, message) => {
    const folder = tempFolder({ empty: "", large: "x".repeat(8193), "in/a": "", "in-other/key": "x" });
    symlinkSync("../in-other/key", join(folder, "in/link"));
    expect(await revealer(startSecrets())(`file@${folder}/${name}`)).toMatch(message);
  });

  it("falls back on the command for a file that was never there, but not for one that went", async () => {
    const folder = tempFolder({ key: "from-file" });
    const [present, absent] = [`file@${folder}/key`, `file@${folder}/none`];
    const backend = makeBackend({ [present]: "from-command", [absent]: "from-command" });
    const secrets = startSecrets({ secret_backend_command: backend.command });
    const reveal = revealer(secrets);
    expect([await reveal(present), await reveal(absent)]).toEqual(["from-file", "from-command"]);
    rmSync(join(folder, "key"));
    await secrets.clock.advance(5000);
    await expect.poll(secrets.problems).toMatchObject([{ severity: "warning" }]);
    expect(await reveal(present)).toBe("from-file");
    writeFileSync(join(folder, "key"), "back");
    await secrets.clock.advance(1000);
    await expect.poll(() => reveal(present)).toBe("back");
  });
});

describe("k8s_secret@", () => {
  it("reads three plain names and nothing else", async () => {
    const readKubeSecret = vi.fn(async (...parts: string[]) => parts.join("|"));
    const reveal = revealer(startSecrets({}, { readKubeSecret }));
    expect(await reveal("k8s_secret@shop/db.main/.Pass_word")).toBe("shop|db.main|.Pass_word");
    for (const path of ["shop/db", "shop/../key", "shop/../other/db/key", "shop/a%2Fb/key", "/db/key"]) {
      expect(await reveal(`k8s_secret@${path}`)).toContain("write it as k8s_secret@<namespace>/<name>/<key>");
    }
    expect(readKubeSecret).toHaveBeenCalledTimes(1);
  });

  it("is read once when rotation is off", async () => {
    const readKubeSecret = vi.fn(async () => "value");
    const secrets = startSecrets({ secret_refresh_interval: 0 }, { readKubeSecret });
    await revealer(secrets)("k8s_secret@a/b/c");
    await secrets.clock.advance(120_000);
    await revealer(secrets)("k8s_secret@a/b/later");
    expect(readKubeSecret).toHaveBeenCalledTimes(2);
  });
});

it.each([
  ["k8s_secret@a/b/c", /not connected to a Kubernetes cluster/],
  ["vault/db", /no secret backend is set; set secret_backend_command/],
  ["", /write a handle between the brackets/],
])("says why ENC[%s] has nowhere to go", async (handle, message) => {
  expect(await revealer(startSecrets())(handle)).toMatch(message);
});
