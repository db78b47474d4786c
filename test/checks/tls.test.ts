import { X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import { createServer, TLSSocket, type TlsOptions } from "node:tls";
import { describe, expect, onTestFinished, test } from "vitest";
import { serverIn } from "../../src/checks/tls/schema.js";
import type { Mapping } from "../../src/integration/value.js";
import type { TestRun } from "../../src/testing.js";
import { type CertificateOptions, makeCertificate } from "../support/certificates.js";
import { startNginx } from "../support/nginx.js";
import { findPeer, freePort } from "../support/peers.js";
import { faultsOf, harness, listen, pemFile, run, serveHttp, serveTcp } from "./support.js";

const issuer = await makeCertificate({ authority: true });
const statuses = ({ serviceChecks }: TestRun) =>
  Object.fromEntries(serviceChecks.map(({ name, status }) => [name.slice("tls.".length), status]));
const allWell = { can_connect: 0, version: 0, cert_validation: 0, cert_expiration: 0 };
const trusting = (instance: Mapping) => ({ tls_ca_cert: pemFile(issuer.cert), ...instance });

async function serve(certificate: CertificateOptions = {}, options: TlsOptions = {}) {
  const server = createServer({ ...(await makeCertificate({ issuer, ...certificate })), ...options }, (socket) =>
    socket.on("error", () => {}).write("220 a greeting\r\n"),
  );
  return (await listen(server)).authority;
}

test("a good server gives four service checks and fractional days", async () => {
  const server = await serve({ daysLeft: 20.5, names: ["*.shop.test"] });
  const result = await run(
    "tls",
    trusting({ server, name: "a", server_hostname: "www.shop.test", send_cert_duration: true }),
  );
  const tags = ["name:a", "server_hostname:www.shop.test", "server:127.0.0.1", `port:${server.split(":")[1]}`];
  expect(statuses(result)).toEqual(allWell);
  expect(result.assertMetric("tls.days_left", { tags })[0]!.value).toBeCloseTo(20.5, 2);
  result.assertMetric("tls.seconds_left", { tags });
  result.assertMetric("tls.issued_days", { type: "count", value: 120.5 });
  result.assertMetric("tls.issued_seconds", { type: "count", value: 120.5 * 86_400 });
});

test.each([
  [
    "near its end, with limits of 0",
    { daysLeft: 3 },
    { days_warning: 0, days_critical: 0 },
    { ...allWell, cert_expiration: 2 },
  ],
  ["near its end", { daysLeft: 10 }, {}, { ...allWell, cert_expiration: 1 }],
  ["at its end", { daysLeft: 1 }, {}, { ...allWell, cert_expiration: 2 }],
  ["within limits of its own", { daysLeft: 1 }, { days_critical: 0.25, seconds_warning: 60 }, allWell],
  ["expired", { daysLeft: -1 }, {}, { can_connect: 0, cert_validation: 2, cert_expiration: 2 }],
  ["self-signed", { issuer: undefined }, {}, { can_connect: 0, cert_validation: 2 }],
  ["for another name", { names: ["a.test"] }, {}, { can_connect: 0, cert_validation: 2 }],
  ["for any name", { names: ["a.test"] }, { validate_hostname: false }, allWell],
  [
    "unverified, for another name",
    { names: ["a.test"] },
    { tls_ca_cert: null, tls_verify: false },
    { ...allWell, cert_validation: 2 },
  ],
  [
    "unverified and expired",
    { daysLeft: -1 },
    { tls_ca_cert: null, validate_cert: false },
    { ...allWell, cert_expiration: 2 },
  ],
])("a certificate that is %s", async (_, certificate, options, expected) => {
  const result = await run("tls", trusting({ server: await serve(certificate), ...options }));
  expect(statuses(result)).toEqual(expected);
  expect(result.metrics).toHaveLength("version" in expected ? 2 : 0);
});

test("a name that is only the common name is refused, although http_check accepts it", async () => {
  const { port } = await serveHttp(undefined, await makeCertificate({ issuer, subject: "CN=localhost", names: [] }));
  const url = `https://localhost:${port}`;
  const result = await run("tls", trusting({ server: url }));
  expect(statuses(result)).toEqual({ ...allWell, cert_validation: 2 });
  result.assertServiceCheck("tls.cert_validation", { message: /has no subjectAltName/ });
  expect((await run("http_check", trusting({ name: "a", url }))).serviceChecks).toMatchObject([
    { status: 0 },
    { status: 0 },
  ]);
});

test("an expired authority is not taken for the server's own certificate", async () => {
  const middle = await makeCertificate({ authority: true, issuer, daysLeft: -1 });
  const { cert, key } = await makeCertificate({ issuer: middle });
  const result = await run("tls", trusting({ server: await serve({}, { cert: cert + middle.cert, key }) }));
  for (const name of ["tls.cert_validation", "tls.cert_expiration"])
    result.assertServiceCheck(name, { status: 2, message: /an authority in its chain has expired/ });
});

test("an intermediate in tls_ca_cert without its root is explained", async () => {
  const middle = await makeCertificate({ authority: true, issuer });
  const result = await run("tls", { server: await serve({ issuer: middle }), tls_ca_cert: pemFile(middle.cert) });
  result.assertServiceCheck("tls.cert_validation", { status: 2, message: /add the root authority to tls_ca_cert/ });
});

test("an old version is still spoken, so that it can be reported", async () => {
  const server = await serve({}, { minVersion: "TLSv1", maxVersion: "TLSv1", ciphers: "ALL:@SECLEVEL=0" });
  (await run("tls", trusting({ server }))).assertServiceCheck("tls.version", { status: 2, message: /chose TLSv1,/ });
  expect(statuses(await run("tls", trusting({ server }), { initConfig: { allowed_versions: [1.0, "v1.2"] } }))).toEqual(
    allWell,
  );
});

test("an empty allowed_versions means the default, as in Datadog", async () => {
  expect(statuses(await run("tls", trusting({ server: await serve(), allowed_versions: [] })))).toEqual(allWell);
});

test("a closed port, a plain one and a silent one are told apart", async () => {
  expect(statuses(await run("tls", { server: "127.0.0.1", port: await freePort() }))).toEqual({ can_connect: 2 });
  expect(statuses(await run("tls", { server: (await serveHttp()).url }))).toEqual({
    can_connect: 0,
    cert_validation: 2,
  });
  const silent = await serveTcp();
  const result = await run("tls", { server: silent.authority, timeout: 0.5 });
  result.assertServiceCheck("tls.cert_validation", { status: 2, message: /waiting for the TLS handshake/ });
  await expect.poll(() => silent.open.size).toBe(0);
});

test.each(["tls_ca_cert", "tls_cert"])("a NUL character in %s is named", async (option) => {
  const result = await run("tls", { server: await serve(), [option]: "certs\0.pem" });
  result.assertError("certs\\0.pem: A path cannot hold a NUL character");
});

describe("start_tls", () => {
  async function serveAfter(length: number, greeting: Buffer, answer: string) {
    const certificate = await makeCertificate({ issuer });
    const heard: string[] = [];
    const { authority } = await serveTcp((socket: Socket) => {
      socket.write(greeting);
      socket.once("readable", () => {
        heard.push(socket.read(length)?.toString("hex"));
        socket.write(answer, () => new TLSSocket(socket, { isServer: true, ...certificate }).on("error", () => {}));
      });
    });
    return { server: authority, heard };
  }
  const mysqlGreeting = (capabilities: string) => {
    const payload = Buffer.from(`0a382e3000${"01".repeat(12)}00${capabilities}`, "hex");
    return Buffer.from([payload.length, 0, 0, 0, ...payload]);
  };

  test.each([
    ["postgres", 8, Buffer.alloc(0), "S", "0000000804d2162f"],
    ["mysql", 36, mysqlGreeting("ffff"), "", `20000001000a00000000000121${"00".repeat(23)}`],
  ])("%s is asked for TLS", async (start_tls, length, greeting, answer, request) => {
    const { server, heard } = await serveAfter(length, greeting, answer);
    expect(statuses(await run("tls", trusting({ server, start_tls })))).toEqual(allWell);
    expect(heard).toEqual([request]);
  });

  test.each([
    ["postgres", Buffer.alloc(0), "N"],
    ["mysql", mysqlGreeting("fff7"), ""],
  ])("a %s without TLS cannot be connected to", async (start_tls, greeting, answer) => {
    const { server } = await serveAfter(8, greeting, answer);
    const result = await run("tls", { server, start_tls });
    expect(result.serviceChecks).toMatchObject([{ status: 2, message: expect.stringContaining("does not offer TLS") }]);
  });
});

describe("fetch_intermediate_certs", () => {
  async function serveBelow(options: CertificateOptions) {
    const middle = await makeCertificate({ authority: true, ...options });
    const store = await serveHttp((_, response) => response.end(new X509Certificate(middle.cert).raw));
    return { server: await serve({ issuer: middle, issuerUrl: `${store.url}/ca.der` }), store };
  }

  test("it completes a chain, and keeps what it fetched", async () => {
    const { server, store } = await serveBelow({ issuer });
    (await run("tls", trusting({ server }))).assertServiceCheck("tls.cert_validation", 2);
    const check = harness("tls", trusting({ server, fetch_intermediate_certs: true }));
    expect([statuses(await check.run()), statuses(await check.run())]).toEqual([allWell, allWell]);
    expect(store.requests).toHaveLength(1);
  });

  test("it never comes to trust what it fetched", async () => {
    for (const above of [undefined, await makeCertificate({ authority: true })]) {
      const { server, store } = await serveBelow({ issuer: above });
      (await run("tls", trusting({ server, fetch_intermediate_certs: true }))).assertServiceCheck(
        "tls.cert_validation",
        2,
      );
      expect(store.requests).toHaveLength(1);
    }
  });
});

describe("local_cert_path", () => {
  test("PEM and DER are read, however saved, and no chain is checked", async () => {
    const { cert } = await makeCertificate({ names: ["a.test"], daysLeft: -2.5 });
    for (const content of [cert, new X509Certificate(cert).raw, Buffer.from(`\ufeff${cert}`, "utf16le")]) {
      const result = await run("tls", { local_cert_path: pemFile(content), server_hostname: "a.test" });
      expect(statuses(result)).toEqual({ cert_validation: 0, cert_expiration: 2 });
      expect(result.assertMetric("tls.days_left", { tags: ["server_hostname:a.test"] })[0]!.value).toBeCloseTo(-2.5, 2);
    }
  });

  test("a file that is no certificate, or is missing, is CRITICAL", async () => {
    const path = pemFile("text");
    for (const [local_cert_path, message] of [
      [path, /holds no certificate/],
      [`${path}.gone`, /does not exist/],
    ] as const) {
      const result = await run("tls", { local_cert_path, tls_validate_hostname: false });
      result.assertServiceCheck("tls.cert_validation", { status: 2, message, tags: [] });
    }
  });
});

test.each([
  ["Shop.test", "shop.test", 443],
  ["shop.test:80", "shop.test", 80],
  ["http://shop.test:80/path", "shop.test", 80],
  ["::1", "::1", 443],
  ["[::1]:8443", "::1", 8443],
])("the server %s is %s on port %i", (server, host, port) => {
  expect(serverIn(server)).toEqual({ host, port });
});

test.each([
  [{}, /Set one of "server", "local_cert_path"/],
  [{ server: "a b" }, /must be a host/],
  [{ local_cert_path: "a" }, /set "server_hostname"/],
  [{ server: "a", allowed_versions: ["2.0"] }, /^unknown: .*List some of/],
  [{ server: "a", transport: "udp" }, /^unsupported/],
])("%j is refused", (instance, fault) => {
  expect(faultsOf("tls", instance)).toEqual([expect.stringMatching(fault)]);
});

describe.skipIf(!findPeer("nginx"))("against nginx", () => {
  test("the version that it chooses is judged", async () => {
    const nginx = await startNginx({ tls: await makeCertificate({ issuer }), directives: "ssl_protocols TLSv1.2;" });
    onTestFinished(nginx.stop);
    expect(statuses(await run("tls", trusting({ server: nginx.url })))).toEqual(allWell);
    expect(statuses(await run("tls", trusting({ server: nginx.url, allowed_versions: ["1.3"] })))).toEqual({
      ...allWell,
      version: 2,
    });
  });
});
