import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { agentClient } from "../../src/agent/connection.js";
import { postJson } from "../../src/alerting/reactions/http.js";
import { pemFile, run, serveHttp } from "../checks/support.js";
import { makeCertificate } from "../support/certificates.js";
import { testContext } from "../support/context.js";
import { tempFolder } from "../support/folders.js";

const site = await makeCertificate();
const other = await makeCertificate();

async function statusWith(env: Record<string, string>, more = {}) {
  const { url } = await serveHttp(undefined, site);
  const result = await run("http_check", { name: "a", url, tls_verify: true, ...more }, { env });
  return result.assertServiceCheck("http.can_connect")[0]!;
}

test("a check trusts what SSL_CERT_FILE, SSL_CERT_DIR or NODE_EXTRA_CA_CERTS names", async () => {
  const folder = tempFolder({ "0a1b2c3d.0": site.cert, "notes.txt": "text" });
  const missing = join(folder, "missing");
  for (const env of [
    { SSL_CERT_FILE: pemFile(other.cert + site.cert) },
    { SSL_CERT_FILE: missing, SSL_CERT_DIR: `${missing}:${folder}` },
    { SSL_CERT_FILE: pemFile(other.cert), NODE_EXTRA_CA_CERTS: pemFile(site.cert) },
  ] as Record<string, string>[]) {
    expect(await statusWith(env)).toMatchObject({ status: 0 });
  }
});

test("that trust reaches neither a check with its own authority, nor another environment", async () => {
  const env = { SSL_CERT_FILE: pemFile(site.cert) };
  expect((await statusWith(env)).status).toBe(0);
  expect((await statusWith(env, { tls_ca_cert: pemFile(other.cert) })).status).toBe(2);
  expect(await statusWith({})).toMatchObject({ status: 2, message: expect.stringContaining("SSL_CERT_FILE") });
});

test("reactions and the cluster agent's clients trust the same", async () => {
  const { url } = await serveHttp(undefined, site);
  const { settings } = testContext({ "cluster_agent.url": url, "cluster_agent.admin_token": "t".repeat(32) });
  const post = (env: Record<string, string>) => postJson(new URL(url), {}, {}, new AbortController().signal, env);
  const call = (env: Record<string, string>) => {
    const client = agentClient(settings, env, "admin");
    onTestFinished(() => client.close());
    return client.call("GET", "/");
  };
  for (const send of [post, call]) {
    await expect(send({})).rejects.toThrow("self-signed");
    await expect(send({ SSL_CERT_FILE: pemFile(site.cert) })).resolves.toBeDefined();
  }
});
