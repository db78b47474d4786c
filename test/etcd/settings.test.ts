import { join } from "node:path";
import { expect, it } from "vitest";
import { loadSettings } from "../../src/agent/settings/load.js";
import { tempFolder } from "../support/folders.js";
import { runCommand } from "../support/muster.js";

const load = (text: string) => loadSettings({ file: undefined, env: { MUSTER_ETCD_ENDPOINTS: text }, flags: [] });

it.each(["https://a,https://[::1]:443/", "https://a:2379 https://[::1]:443", '["https://a/", "https://[::1]:443"]'])(
  "reads the endpoints %s",
  async (text) => {
    const { settings, problems } = await load(text);
    expect([settings["etcd.endpoints"], problems]).toEqual([["https://a:2379", "https://[::1]:443"], []]);
  },
);

it.each([
  ["10.0.0.1:2379", "such as https://"],
  ["https://a/v3", "no path"],
  ["https://user@a", "no user"],
  ["https://a http://b", "all with https"],
])("refuses the endpoints %s", async (text, fix) => {
  await expect(load(text)).rejects.toThrow(fix);
});

it.each([
  [{ endpoints: [] }, "Set etcd.endpoints"],
  [{ prefix: "/" }, "a path such as /muster/"],
  [{ username: "muster" }, "together with etcd.password"],
  [{ username: "muster", password: "ENC[etcd]" }, "cannot be a secret's handle"],
  [{ cert_file: "junk" }, "etcd.key_file together"],
  [{ cert_file: "junk", key_file: "junk" }, "unencrypted PEM key"],
  [{ ca_file: "junk" }, "holds no PEM certificate"],
  [{ username: "muster", password_file: "absent" }, "the file that etcd.password_file names"],
  [{}, "holds no records"],
])("refuses %j before it connects", async (etcd, fix) => {
  const settings = { etcd: { endpoints: ["https://127.0.0.1:1"], ...etcd } };
  const cwd = tempFolder({ junk: "junk", "muster.yaml": JSON.stringify(settings) });
  const { code, stderr } = await runCommand(["etcd", "import", "--state-dir", join(cwd, "state")], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringContaining(fix)]);
});
