import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer as createPlainServer } from "node:http";
import { createServer } from "node:https";
import { type AddressInfo, connect, type Server } from "node:net";
import { join } from "node:path";
import type { TLSSocket } from "node:tls";
import { describe, expect, it, onTestFinished } from "vitest";
import { podAccess } from "../../src/kubernetes/access.js";
import { KubeClient } from "../../src/kubernetes/client.js";
import { kubeconfigAccess } from "../../src/kubernetes/kubeconfig.js";
import { makeCertificate } from "../support/certificates.js";
import { tempFolder } from "../support/folders.js";
import { kubeClient, type Manifest, useKube } from "../support/kube.js";

const kube = useKube();
const base64 = (text: string) => Buffer.from(text).toString("base64");
const probe = async (client: KubeClient) => (await client.get({ kind: "Namespace", name: "default" }))?.metadata.name;
const reach = async (kubeconfig: string) => probe(await kubeClient(kubeconfig));

function yaml(cluster: Manifest = {}, user: Manifest = { token: kube.options.token }) {
  const server = `https://127.0.0.1:${kube.options.port}/`;
  const fields = (map: Manifest) =>
    Object.entries(map).flatMap(([key, value]) => (value === undefined ? [] : `    ${key}: ${JSON.stringify(value)}`));
  return [
    "current-context: b",
    "contexts:",
    "- {name: a, context: {cluster: missing}}",
    "- {name: b, context: {cluster: c, user: u, namespace: shop}}",
    "clusters:\n- name: c\n  cluster:",
    ...fields({ server, "certificate-authority-data": base64(kube.options.tls.cert), ...cluster }),
    "users:\n- name: u\n  user:",
    ...fields(user),
  ].join("\n");
}

const saved = (config: string | Uint8Array, files = {}) => join(tempFolder({ config, ...files }), "config");

async function listen(server: Server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return (server.address() as AddressInfo).port;
}

describe("a kubeconfig", () => {
  it("gives the current context, however the file was saved", async () => {
    const path = saved(Buffer.from(`\uFEFF${yaml().replaceAll("\n", "\r\n")}`, "utf16le"));
    expect((await kubeconfigAccess(path)).namespace).toBe("shop");
    expect(await reach(path)).toBe("default");
  });

  it("finds files from its own folder", async () => {
    const cluster = { "certificate-authority-data": undefined, "certificate-authority": "pki/ca" };
    const files = { "pki/ca": kube.options.tls.cert, token: `${kube.options.token}\n` };
    expect(await reach(saved(yaml(cluster, { tokenFile: "token" }), files))).toBe("default");
  });

  it("verifies the server unless it says not to", async () => {
    const stranger = { "certificate-authority-data": base64((await makeCertificate()).cert) };
    await expect(reach(saved(yaml(stranger)))).rejects.toThrow(/^Cannot get the Namespace default: .*certificate/);
    await expect(reach(saved(yaml({ "tls-server-name": "other.test" })))).rejects.toThrow("other.test");
    expect(await reach(saved(yaml({ ...stranger, "insecure-skip-tls-verify": true })))).toBe("default");
  });

  it("holds the certificate against a tls-server-name that is an address, which it does not send", async () => {
    const { cert, key } = await makeCertificate({ names: ["10.96.0.1"] });
    const server = createServer({ cert, key }, ({ socket }, reply) =>
      reply.end(`{"metadata":{"name":"${(socket as TLSSocket).servername}"}}`),
    );
    const cluster = { server: `https://127.0.0.1:${await listen(server)}`, "certificate-authority-data": base64(cert) };
    expect(await reach(saved(yaml({ ...cluster, "tls-server-name": "10.96.0.1" })))).toBe("false");
    await expect(reach(saved(yaml({ ...cluster, "tls-server-name": "10.96.0.2" })))).rejects.toThrow("10.96.0.2");
  });

  it("presents a client certificate, and keeps the server's path prefix", async () => {
    const { cert, key } = await makeCertificate();
    const options = { ...kube.options.tls, ca: cert, requestCert: true };
    const port = await listen(createServer(options, ({ url }, reply) => reply.end(`{"metadata":{"name":"${url}"}}`)));
    const user = { "client-certificate-data": base64(cert), "client-key": "key" };
    const path = saved(yaml({ server: `https://127.0.0.1:${port}/k8s/one` }, user), { key });
    expect(await reach(path)).toBe("/k8s/one/api/v1/namespaces/default");
  });

  it("runs an exec plugin once, and again when its token is refused", async () => {
    const plugin = `const fs = require("node:fs");
      fs.appendFileSync(process.env.RUNS, "x");
      const token = fs.readFileSync(process.env.RUNS, "utf8") === "x" ? "revoked" : process.argv[1];
      console.log(JSON.stringify({ status: { token, expirationTimestamp: "2999-01-01T00:00:00Z" } }));`;
    const runs = join(tempFolder(), "runs");
    const exec = {
      command: process.execPath,
      args: ["-e", plugin, kube.options.token],
      env: [{ name: "RUNS", value: runs }],
    };
    const client = await kubeClient(saved(yaml({}, { exec })));
    expect([await probe(client), await probe(client)]).toEqual(["default", "default"]);
    expect(readFileSync(runs, "utf8")).toBe("xx");
    await expect(reach(saved(yaml({}, { exec: { command: "./absent" } })))).rejects.toThrow(/plugin failed.*\/absent/);
  });

  it("tells an exec plugin what kubectl would, and gives it no input", async () => {
    const plugin = `require("node:fs").readFileSync(0);
      console.log(JSON.stringify({ status: { token: process.env.KUBERNETES_EXEC_INFO } }));`;
    const apiVersion = "client.authentication.k8s.io/v1";
    const extensions = [{ name: "client.authentication.k8s.io/exec", extension: { audience: "a" } }];
    const told = async (provideClusterInfo: boolean) => {
      const exec = { apiVersion, command: process.execPath, args: ["-e", plugin], provideClusterInfo };
      const { headers } = await (await kubeconfigAccess(saved(yaml({ extensions }, { exec })))).credentials(false);
      return JSON.parse(String(headers.authorization).slice("Bearer ".length));
    };
    expect(await told(false)).toEqual({ kind: "ExecCredential", apiVersion, spec: { interactive: false } });
    expect((await told(true)).spec.cluster).toEqual({
      server: `https://127.0.0.1:${kube.options.port}`,
      "certificate-authority-data": base64(kube.options.tls.cert),
      config: { audience: "a" },
    });
  });

  it("gives up on an exec plugin that hangs", async () => {
    const access = await kubeconfigAccess(saved(yaml({}, { exec: { command: "sleep", args: ["600"] } })), 100);
    await expect(access.credentials(false)).rejects.toThrow("plugin failed: sleep did not finish within 0.1 s");
  });

  it("sends a password, and all of whom it impersonates", async () => {
    let sent: unknown;
    const server = createServer(kube.options.tls, ({ headersDistinct }, reply) => {
      sent = headersDistinct;
      reply.end('{"metadata":{}}');
    });
    const as = { as: "ada", "as-uid": "7", "as-groups": ["a", "b"], "as-user-extra": { "x.io/team": ["c"] } };
    await reach(
      saved(yaml({ server: `https://127.0.0.1:${await listen(server)}` }, { username: "u", password: "p", ...as })),
    );
    expect(sent).toMatchObject({
      authorization: [`Basic ${base64("u:p")}`],
      "impersonate-user": ["ada"],
      "impersonate-uid": ["7"],
      "impersonate-group": ["a", "b"],
      "impersonate-extra-x.io%2fteam": ["c"],
    });
  });

  it("goes through its proxy", async () => {
    const tunnels: string[] = [];
    const proxy = createPlainServer().on("connect", ({ url }, socket) => {
      tunnels.push(url!);
      const far = connect(kube.options.port, "127.0.0.1", () => socket.write("HTTP/1.1 200 OK\r\n\r\n"));
      socket
        .on("error", () => {})
        .pipe(far.on("error", () => {}))
        .pipe(socket);
    });
    expect(await reach(saved(yaml({ "proxy-url": `http://127.0.0.1:${await listen(proxy)}` })))).toBe("default");
    expect(tunnels).toEqual([`127.0.0.1:${kube.options.port}`]);
  });

  it.each([
    [() => "", "the file: write a map"],
    [() => "a: [", /line 1/i],
    [() => yaml().replace("current-context: b", ""), "no current-context"],
    [
      () => yaml().replace("current-context: b", "current-context: a"),
      'the cluster "missing" is not among its clusters',
    ],
    [() => yaml({ server: "host:6443" }), 'server of the cluster "c": write a URL'],
    [() => yaml({ server: undefined }), 'server of the cluster "c": it is missing'],
    [() => yaml({}, { tokenFile: "absent" }), /credential .*\/absent: ENOENT/],
  ])("names the file and its fault (%#)", async (text, fault) => {
    const path = saved(text());
    await expect(kubeconfigAccess(path)).rejects.toThrow(`Cannot use the kubeconfig ${path}: `);
    await expect(kubeconfigAccess(path)).rejects.toThrow(fault);
  });
});

describe("a pod's ServiceAccount", () => {
  const mount = () => tempFolder({ token: kube.options.token, "ca.crt": kube.options.tls.cert, namespace: "muster" });

  it("is used, and outlasts a token file that is empty for a moment", async () => {
    const folder = mount();
    const env = { KUBERNETES_SERVICE_HOST: "127.0.0.1", KUBERNETES_SERVICE_PORT: String(kube.options.port) };
    const access = podAccess(env, folder)!;
    writeFileSync(join(folder, "token"), "");
    expect([access.namespace, await probe(new KubeClient(access))]).toEqual(["muster", "default"]);
  });

  it("brackets an IPv6 address", () => {
    expect(podAccess({ KUBERNETES_SERVICE_HOST: "fd00::1" }, mount())?.server).toBe("https://[fd00::1]:443");
  });

  it("needs both the variable and a token", () => {
    expect(podAccess({}, mount())).toBeUndefined();
    expect(podAccess({ KUBERNETES_SERVICE_HOST: "127.0.0.1" }, tempFolder())).toBeUndefined();
  });
});

it("takes up a token that was renewed in the file", async () => {
  const path = kube.writeKubeconfig({ user: { token: "expired" } });
  const client = await kubeClient(path);
  await expect(client.list({ kind: "Service" })).rejects.toThrow("401");
  kube.writeKubeconfig({ path });
  await expect(client.list({ kind: "Service" })).resolves.toHaveProperty("items");
});
