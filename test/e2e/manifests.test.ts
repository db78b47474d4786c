import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { afterEach, expect, onTestFinished, test } from "vitest";
import { stringify } from "yaml";
import { check, service } from "../support/discovery.js";
import { tempFolder, writeFiles } from "../support/folders.js";
import { killAll, runMuster, startAgent } from "../support/muster.js";

afterEach(killAll);

const validate = (checks: unknown, ...flags: string[]) =>
  runMuster(["validate", "--manifests", "-", ...flags], {
    cwd: tempFolder(),
    input: stringify(service({ "service.checks": checks }, { spec: { clusterIP: undefined } }), { lineWidth: 0 }),
  });

test("validate shows a stand-in, and passes", async () => {
  const { code, stdout } = await validate(
    check({ name: "cart", url: "http://%%host%%:%%port_web%%" }, "http_check"),
    "--json",
  );
  expect(stdout).toContain("http://cluster-ip.stand-in.invalid:80");
  expect(code).toBe(0);
});

test("validate holds annotations to the built-in checks' own lists of files and commands", async () => {
  const { code, stdout, stderr } = await validate({
    ...check({ name: "cart", url: "https://%%host%%", ca_certs: "ca.pem" }, "http_check"),
    ...check({ command: ["check_dummy", "0"] }, "nagios"),
  });
  expect(stdout + stderr).toMatch(/standard input:7: Service shop\/cart.*"ca_certs".*annotations.allowed_paths/);
  expect(stdout + stderr).toContain("annotations.allowed_commands");
  expect(code).toBe(1);
});

test("start runs the checks of a manifest, and follows its edits", async () => {
  const paths = new Set<string | undefined>();
  const server = createServer((request, response) => response.end(String(paths.add(request.url).size)));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  const spec = { clusterIP: "127.0.0.1", ports: [{ port: (server.address() as AddressInfo).port }] };
  const manifest = (path: string) => ({
    "cart.yaml": stringify(
      service(
        {
          "service.checks": check(
            { name: "cart", url: `http://%%host%%:%%port%%${path}`, min_collection_interval: 1 },
            "http_check",
          ),
        },
        { spec },
      ),
    ),
  });
  const folder = tempFolder(manifest("/first"));
  await startAgent(tempFolder(), ["--manifests", folder, "--runners", "1"], { cwd: tempFolder() });
  await expect.poll(() => paths.has("/first")).toBe(true);
  writeFiles(folder, manifest("/second"));
  await expect.poll(() => paths.has("/second")).toBe(true);
});
