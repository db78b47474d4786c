import { X509Certificate } from "node:crypto";
import { expect, test } from "vitest";
import { makeCertificate, type TestCertificate } from "../../support/certificates.js";
import { flood, harness, pemFile, run, serveHttp } from "../support.js";

const root = await makeCertificate({ authority: true });
const middle = await makeCertificate({ authority: true, issuer: root });
const der = ({ cert }: TestCertificate) => new X509Certificate(cert).raw;

/** A site that sends only its own certificate, and the server that this names for its issuer's. */
async function serveSite(issuer: TestCertificate, answer: Parameters<typeof serveHttp>[0]) {
  const store = await serveHttp(answer);
  const site = await serveHttp(
    (_, response) => response.end("# Active connections: 1\n"),
    await makeCertificate({ issuer, issuerUrl: `${store.url}/i.der` }),
  );
  return { store, site, url: site.url };
}

const check = (url: string, more = {}) =>
  run("http_check", { name: "a", url, tls_ca_cert: pemFile(root.cert), ...more });

test.each([
  ["http_check", "url", { name: "a" }],
  ["openmetrics", "openmetrics_endpoint", { metrics: ["none"] }],
  ["nginx", "nginx_status_url", {}],
])("%s fetches a missing intermediate once, and without its credentials", async (name, option, more) => {
  const { url, store } = await serveSite(middle, (_, response) => response.end(der(middle)));
  const secrets = { username: "me", password: "pw", extra_headers: { "X-Key": "k" } };
  const instance = harness(name, { [option]: url, tls_ca_cert: pemFile(root.cert), ...secrets, ...more });
  for (const result of [await instance.run(), await instance.run()]) {
    result.assertOk();
    expect(new Set(result.serviceChecks.map(({ status }) => status))).toEqual(new Set([0]));
  }
  expect(store.requests.map(({ headers }) => Object.keys(headers).sort())).toEqual([
    ["accept-encoding", "connection", "host", "user-agent"],
  ]);
});

test("a chain of several is completed from a bundle in PEM, up to an authority of the system", async () => {
  const lower = await makeCertificate({ authority: true, issuer: middle });
  const { url } = await serveSite(lower, (_, response) => response.end(root.cert + middle.cert + lower.cert));
  const env = { SSL_CERT_FILE: pemFile(root.cert) };
  (await run("http_check", { name: "a", url, tls_verify: true }, { env })).assertServiceCheck("http.can_connect", 0);
});

test("what is fetched is never trusted on its own, and the site gets no request", async () => {
  const stranger = await makeCertificate({ authority: true });
  const below = await makeCertificate({ authority: true, issuer: stranger });
  for (const [issuer, answer] of [
    [stranger, der(stranger)],
    [below, der(below)],
    [below, below.cert + stranger.cert],
  ] as const) {
    const { url, site } = await serveSite(issuer, (_, response) => response.end(answer));
    (await check(url)).assertServiceCheck("http.can_connect", { status: 2, message: /^Certificate verify failed/ });
    expect(site.requests).toEqual([]);
  }
});

test("a download is bounded in size and in time", async () => {
  const endless = await serveSite(middle, (_, response) => flood(response, "x".repeat(1000)));
  (await check(endless.url)).assertWarning("could not be fetched: It is larger than 32 KiB");
  const slow = await serveSite(middle, (_, response) => {
    const timer = setInterval(() => response.write("x"), 20);
    response.on("close", () => clearInterval(timer));
  });
  const result = await check(slow.url, { timeout: 0.5 });
  result.assertWarning("could not be fetched: Timed out after 0.5 s");
  result.assertServiceCheck("http.can_connect", { status: 2, message: /^Certificate verify failed/ });
});

test("issuers that name each other are followed five times", async () => {
  let answer = Buffer.alloc(0);
  const store = await serveHttp((_, response) => response.end(answer));
  const one = await makeCertificate({ authority: true });
  const [a, b] = [
    await makeCertificate({
      authority: true,
      subject: "CN=A",
      issuer: { ...one, subject: "CN=B" },
      issuerUrl: store.url,
    }),
    await makeCertificate({
      authority: true,
      subject: "CN=B",
      issuer: { ...one, subject: "CN=A" },
      issuerUrl: store.url,
    }),
  ];
  answer = Buffer.from(a.cert + b.cert);
  const { url } = await serveHttp(undefined, await makeCertificate({ issuer: a, issuerUrl: store.url }));
  (await check(url)).assertServiceCheck("http.can_connect", 2);
  expect(store.requests).toHaveLength(5);
});

test("nothing is fetched for a request that does not verify", async () => {
  const { url, store } = await serveSite(middle, (_, response) => response.end(der(middle)));
  (await run("http_check", { name: "a", url })).assertServiceCheck("http.can_connect", 0);
  expect(store.requests).toEqual([]);
});
