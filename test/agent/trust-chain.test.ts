import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { checkServerIdentity, connect } from "node:tls";
import { expect, it, onTestFinished } from "vitest";
import { agentClient } from "../../src/agent/connection.js";
import { openMainPort } from "../../src/agent/main-port.js";
import { openReplicaStore } from "../../src/agent/replica-store.js";
import type { Settings } from "../../src/agent/settings/table.js";
import { pullRunTimes } from "../../src/clusterchecks/stock/stats.js";
import { makeCertificate } from "../support/certificates.js";
import { testContext } from "../support/context.js";
import { tempFolder, writeFiles } from "../support/folders.js";
import { findPeer } from "../support/peers.js";

async function open({ cert, key }: { cert: string; key: string }, settings: Partial<Settings> = {}) {
  const root = tempFolder({ "ca.crt": cert, "ca.key": key });
  const context = testContext(
    {
      state_dir: join(root, "state"),
      bind_host: "127.0.0.1",
      "cluster_agent.cmd_port": 0,
      "cluster_agent.kubernetes_service_name": "muster-cluster-agent",
      "cluster_trust_chain.ca_cert_file_path": join(root, "ca.crt"),
      "cluster_trust_chain.ca_key_file_path": join(root, "ca.key"),
      ...settings,
    },
    { env: { MUSTER_CLUSTER_AGENT_SERVICE_HOST: "10.96.0.7" } },
  );
  const stop = new AbortController();
  const store = await openReplicaStore(context, undefined, stop.signal);
  const mainPort = await openMainPort(context, undefined, store, stop.signal);
  const running = mainPort.run(stop.signal);
  onTestFinished(() => {
    stop.abort();
    return running;
  });
  /** Verifies as an Agent does: with this authority alone, for the host that it dials. */
  const verify = async (ca: string, dialled: string) => {
    const place = { host: "127.0.0.1", port: mainPort.port };
    const socket = connect({ ...place, ca, checkServerIdentity: (_, peer) => checkServerIdentity(dialled, peer) });
    const outcome = await once(socket, "secureConnect").then(
      () => "trusted",
      ({ code }) => code,
    );
    socket.destroy();
    return outcome;
  };
  return { root, context, mainPort, verify };
}

it("signs a certificate for what Agents dial, and another when the authority is renewed", async () => {
  const [first, second] = [await makeCertificate({ authority: true }), await makeCertificate({ authority: true })];
  const { root, context, mainPort, verify } = await open(first, { "cluster_agent.url": "muster.example:5005" });
  for (const host of ["10.96.0.7", "muster.example"]) expect(await verify(first.cert, host)).toBe("trusted");
  expect(await verify(first.cert, "10.96.0.8")).toBe("ERR_TLS_CERT_ALTNAME_INVALID");

  // Commands and runners on this machine go by the state folder, as before.
  await mainPort.announce();
  const client = agentClient({ ...context.settings, "cluster_agent.url": "" }, {}, "admin");
  onTestFinished(() => client.close());
  expect((await client.call("GET", "/ready")).body).toContain("Startup in progress");

  writeFiles(root, { "ca.crt": second.cert, "ca.key": second.key });
  await expect.poll(() => verify(second.cert, "10.96.0.7")).toBe("trusted");
});

it("signs with an intermediate authority, and shows no key that is in its file", async () => {
  const root = await makeCertificate({ authority: true });
  const { cert, key } = await makeCertificate({ authority: true, issuer: root });
  const { mainPort, verify } = await open({ cert: (key + cert + root.cert).replaceAll("\n", " \r\n"), key });
  expect(await verify(root.cert, "10.96.0.7")).toBe("trusted");
  expect(mainPort.certificate()).not.toContain("PRIVATE KEY");
});

it.skipIf(!findPeer("openssl")).each(["rsa:2048", "ec -pkeyopt ec_paramgen_curve:P-384"])(
  "signs with OpenSSL's %s",
  async (kind) => {
    const cwd = tempFolder();
    const command = `req -x509 -newkey ${kind} -nodes -keyout key -out cert -subj /O=Shop/CN=Agents`;
    execFileSync("openssl", command.split(" "), { cwd, stdio: "ignore" });
    const [cert, key] = [readFileSync(join(cwd, "cert"), "utf8"), readFileSync(join(cwd, "key"), "utf8")];
    expect(await (await open({ cert, key })).verify(cert, "10.96.0.7")).toBe("trusted");
  },
);

it("refuses files that it cannot sign with", async () => {
  const [authority, server] = [await makeCertificate({ authority: true }), await makeCertificate()];
  await expect(open(server)).rejects.toThrow("it is not an authority");
  await expect(open({ ...authority, key: server.key })).rejects.toThrow("the key belongs to another certificate");
  await expect(open({ ...authority, cert: "" })).rejects.toThrow("holds no PEM certificate");
  await expect(open(authority, { "cluster_trust_chain.ca_key_file_path": "" })).rejects.toThrow("together");
});

it("asks only a stock runner with a certificate from the authority for its stats", async () => {
  const [issuer, other] = [await makeCertificate({ authority: true }), await makeCertificate({ authority: true })];
  const server = createServer(await makeCertificate({ issuer }), (_request, response) => response.end("{}"));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const { port } = server.address() as AddressInfo;
  const pull = (ca: string) => pullRunTimes("127.0.0.1", port, "token", new AbortController().signal, ca);
  expect(await pull(issuer.cert)).toEqual(new Map());
  await expect(pull(other.cert)).rejects.toThrow("unable to verify");
});
