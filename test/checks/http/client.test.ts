import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createHttpsServer, type ServerOptions } from "node:https";
import { connect } from "node:net";
import type { TLSSocket } from "node:tls";
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { digestAuthorization } from "../../../src/checks/http/auth.js";
import { proxyFor } from "../../../src/checks/http/proxy.js";
import type { Mapping } from "../../../src/integration/value.js";
import { makeCertificate } from "../../support/certificates.js";
import { freePort } from "../../support/peers.js";
import {
  faultsOf,
  flood,
  harness,
  listen,
  localNames,
  pemFile,
  type RunOptions,
  run,
  serveDns,
  serveHttp,
  serveSocket,
  serveTcp,
} from "../support.js";

/** The message of `http.can_connect`, which is empty when all went well. */
async function request(instance: Mapping, options?: RunOptions) {
  const result = await run("http_check", { name: "a", check_certificate_expiration: false, ...instance }, options);
  return result.assertServiceCheck("http.can_connect")[0]!.message;
}

const basic = (pair: string, encoding: BufferEncoding = "utf8") =>
  `Basic ${Buffer.from(pair, encoding).toString("base64")}`;

describe("headers and credentials", () => {
  test("headers replaces the defaults, and extra_headers adds in any letter case", async () => {
    const { url, requests, authority } = await serveHttp();
    await request({
      url,
      extra_headers: { "user-AGENT": "mine", Host: "shop.test", "X-Count": 3, "Content-Length": 9 },
    });
    await request({ url, headers: { "X-Only": true } });
    await request({ url, include_default_headers: false });
    const always = {
      host: authority,
      connection: "close",
      "accept-encoding": "identity",
      "user-agent": expect.stringMatching(/^Muster/),
    };
    expect(requests.map(({ headers }) => headers)).toEqual([
      {
        ...always,
        host: "shop.test",
        "user-agent": "mine",
        accept: "*/*",
        "accept-encoding": "gzip, deflate",
        "x-count": "3",
      },
      { ...always, "x-only": "True" },
      always,
    ]);
  });

  test("basic credentials are Latin-1 unless told otherwise, and may be in the URL", async () => {
    const { url, authority, requests } = await serveHttp();
    await request({ url, username: "zoë", password: 1234 });
    await request({ url, username: "zoë", password: "x", use_legacy_auth_encoding: false });
    const inUrl = await run("http_check", { name: "a", url: `http://me:p%40ss@${authority}/` });
    expect(requests.map(({ headers }) => headers.authorization)).toEqual([
      basic("zoë:1234", "latin1"),
      basic("zoë:x"),
      basic("me:p@ss"),
    ]);
    inUrl.assertServiceCheck("http.can_connect", { withTags: [`url:http://me:********@${authority}/`] });
  });

  test("a username counts only with a password, and an unknown auth_type is basic", async () => {
    const { url, requests } = await serveHttp();
    await request({ url, username: "me" });
    await request({ url, username: "me", password: "", auth_type: "bearer" });
    expect(requests.map(({ headers }) => headers.authorization)).toEqual([undefined, basic("me:")]);
  });

  test("the target is escaped as Datadog escapes it", async () => {
    const { url, requests } = await serveHttp();
    await request({ url: `${url}/a|b c?q={x}&f[0]=%20` });
    expect(requests[0]!.url).toBe("/a%7Cb%20c?q=%7Bx%7D&f%5B0%5D=%20");
  });

  test.each([
    ["MD5", "8ca523f5e9506fed4657c9700eebdbec"],
    ["SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"],
  ])("a %s digest is the one in RFC 7616", (algorithm, response) => {
    const challenge = `Basic realm="x", Digest realm="http-auth@example.org", qop="auth, auth-int", algorithm=${algorithm}, nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"`;
    const cnonce = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ";
    const credentials = { username: "Mufasa", password: "Circle of Life" };
    const answer = digestAuthorization([challenge], credentials, { method: "GET", uri: "/dir/index.html", cnonce });
    expect(answer).toContain(`response="${response}"`);
  });

  test("a digest challenge is answered once", async () => {
    const challenge = { "WWW-Authenticate": 'Digest realm="r", nonce="n", qop="auth", opaque="o"' };
    const { url, requests } = await serveHttp((_, response) => response.writeHead(401, challenge).end());
    expect(await request({ url: `${url}/a?b`, auth_type: "digest", username: "me", password: "pw" })).toContain(
      "got 401",
    );
    expect(requests.map(({ headers }) => headers.authorization)).toEqual([
      undefined,
      expect.stringMatching(/^Digest username="me", realm="r", nonce="n", uri="\/a\?b", response="\w{32}", opaque="o"/),
    ]);
  });

  test("a token is read from its file on every run", async () => {
    const { url, requests } = await serveHttp();
    const path = pemFile("token = first$&\n");
    const auth_token = {
      reader: { type: "file", path, pattern: "token = (\\S+)" },
      writer: { type: "header", name: "Authorization", value: "Bearer <TOKEN>" },
    };
    const check = harness("http_check", { name: "a", url, auth_token });
    await check.run();
    writeFileSync(path, Buffer.from("\ufefftoken = second\r\n", "utf16le"));
    await check.run();
    writeFileSync(path, "nothing");
    (await check.run()).assertServiceCheck("http.can_connect", { status: 2, message: /file\.pem: It holds no token/ });
    expect(requests.map(({ headers }) => headers.authorization)).toEqual(["Bearer first$&", "Bearer second"]);
  });
});

describe("redirects", () => {
  test("credentials and cookies stay with their origin", async () => {
    const other = await serveHttp();
    const { url, requests } = await serveHttp(({ url }, response) =>
      response.writeHead(302, { Location: url === "/" ? "/next" : other.url, "Set-Cookie": "seen=1; Path=/" }).end(),
    );
    const extra_headers = { "X-Api-Key": "key", Cookie: "a=b" };
    expect(await request({ url, username: "me", password: "pw", extra_headers })).toBe("");
    expect(requests[1]!.headers).toMatchObject({
      authorization: basic("me:pw"),
      "x-api-key": "key",
      cookie: "a=b; seen=1",
    });
    expect(Object.keys(other.requests[0]!.headers).sort()).toEqual([
      "accept",
      "accept-encoding",
      "connection",
      "host",
      "user-agent",
    ]);
  });

  test.each([
    [301, "GET", ""],
    [303, "GET", ""],
    [307, "POST", "a=1"],
    [308, "POST", "a=1"],
  ])("after %i a POST is a %s", async (status, method, body) => {
    const { url, requests } = await serveHttp(({ url }, response) =>
      response.writeHead(url === "/" ? status : 200, { Location: "to" }).end(),
    );
    await request({ url, method: "post", data: "a=1" });
    expect(requests[1]).toMatchObject({ url: "/to", method, body });
  });

  test("they are bounded, can be refused, and lead only to HTTP", async () => {
    const { url, requests } = await serveHttp(({ url }, response) =>
      response.writeHead(302, { Location: url === "/ftp" ? "ftp://127.0.0.1/" : "/" }).end(),
    );
    expect(await request({ url })).toContain("Too many redirects");
    expect(requests).toHaveLength(31);
    expect(await request({ url, allow_redirects: false, http_response_status_code: 302 })).toBe("");
    expect(await request({ url: `${url}/ftp` })).toContain("not an HTTP URL");
  });

  test("a cookie comes back by way of another host, and reaches those of its domain", async () => {
    const steps = ["login.other.test", "shop.test", "www.shop.test"];
    const cookies = ["own=1", "wide=1; Domain=.shop.test", "safe=1; Secure", "alien=1; Domain=other.test"];
    const { port, requests } = await serveHttp((_, response) => {
      const next = steps.shift();
      if (requests.length === 1) response.setHeader("Set-Cookie", cookies);
      response.writeHead(next ? 302 : 200, { Location: `http://${next}:${port}/` }).end();
    });
    await request({ url: `http://shop.test:${port}/` }, { names: localNames(`127.0.0.1 ${steps.join(" ")}`) });
    expect(requests.map(({ headers }) => headers.cookie)).toEqual([undefined, undefined, "own=1; wide=1", "wide=1"]);
  });
});

describe("bodies", () => {
  test.each([
    ["gzip", gzipSync],
    ["deflate", deflateSync],
    ["deflate", deflateRawSync],
    ["br", brotliCompressSync],
  ])("%s is undone, up to the limit", async (encoding, compress) => {
    const body = compress(`early${" ".repeat(200_000)}late`);
    const { url } = await serveHttp((_, response) =>
      response.writeHead(200, { "Content-Encoding": encoding }).end(body),
    );
    expect(await request({ url, content_match: "late" })).toBe("");
    expect(await request({ url, content_match: "early" }, { maxResponseBytes: 2000 })).toBe("");
    expect(await request({ url, content_match: "late" }, { maxResponseBytes: 2000 })).toContain("limit of 2000 bytes");
  });

  test("a broken compression is a failure", async () => {
    const { url } = await serveHttp((_, response) =>
      response.writeHead(200, { "Content-Encoding": "gzip" }).end("plain"),
    );
    expect(await request({ url, content_match: "plain" })).toContain("not valid gzip");
    expect(await request({ url })).toContain("not valid gzip");
  });

  test.each([
    [{ "Content-Encoding": "zstd" }, gzipSync("503 Unavailable"), 'does not decode "zstd"'],
    [{ "Content-Encoding": "x-deflate" }, gzipSync("503 Unavailable"), 'does not decode "x-deflate"'],
    [{ "Content-Encoding": "compress, gzip" }, gzipSync("opaque"), 'does not decode "compress"'],
    [{ "Content-Encoding": "gzip,aws-chunked" }, gzipSync("503 Unavailable"), "found in response"],
    [{ "Content-Encoding": "br" }, "503 Unavailable", "not valid br"],
    [{ "Transfer-Encoding": "gzip, chunked" }, gzipSync("503 Unavailable"), "found in response"],
  ])("a body with %j never passes for one that lacks a text", async (headers, body, message) => {
    const { url } = await serveHttp((_, response) => response.writeHead(200, headers).end(body));
    expect(await request({ url, content_match: "Unavailable", reverse_content_match: true })).toContain(message);
  });

  test.each([
    ["identity", "fine"],
    ["UTF-8", "fine"],
    ["ISO-8859-1", "fine"],
    ["aws-chunked", "fine"],
    ["zstd", ""],
    ["gzip", gzipSync("")],
    ["br", brotliCompressSync("")],
  ])("a plain or empty body that is called %s may lack a text", async (encoding, body) => {
    const { url } = await serveHttp((_, response) =>
      response.writeHead(200, { "Content-Encoding": encoding }).end(body),
    );
    expect(await request({ url, content_match: "error", reverse_content_match: true })).toBe("");
  });

  test.each([
    ["text/html; charset=ISO-8859-1", Buffer.from("café", "latin1")],
    ["text/html", Buffer.from("café", "latin1")],
    ["text/html; charset=nonsense", Buffer.from("café")],
    ["text/html; charset=utf-8", Buffer.from("\ufeffcafé", "utf16le")],
  ])("text in %s is decoded (%#)", async (type, body) => {
    const { url } = await serveHttp((_, response) => response.writeHead(200, { "Content-Type": type }).end(body));
    expect(await request({ url, content_match: "^café$" })).toBe("");
  });

  test("Windows-1252 keeps the characters that Latin-1 lacks", async () => {
    const { url } = await serveHttp((_, response) =>
      response.writeHead(200, { "Content-Type": "text/html; charset=windows-1252" }).end("5 \x80", "latin1"),
    );
    expect(await request({ url, content_match: "^5 €$" })).toBe("");
  });

  test("an endless body is cut off, and never passes for one that lacks a text", async () => {
    const { url, open } = await serveHttp((_, response) => flood(response, "x".repeat(10_000)));
    const small = { maxResponseBytes: 2 ** 20 };
    expect(await request({ url }, small)).toBe("");
    expect(await request({ url, content_match: "y", reverse_content_match: true }, small)).toContain("limit of 1 MiB");
    await expect.poll(() => open.size).toBe(0);
  });

  test("the timeout is for each read, and the run's own ends a body that trickles for ever", async () => {
    const { url } = await serveHttp(({ url }, response) => {
      let left = url === "/endless" ? Infinity : 12;
      const timer = setInterval(() => (left-- > 0 ? response.write("x") : response.end()), 50);
      response.on("close", () => clearInterval(timer));
    });
    expect(await request({ url, read_timeout: 0.4, content_match: "x{12}" })).toBe("");
    (await run("http_check", { name: "a", url: `${url}/endless` }, { timeoutMs: 150 })).assertError("timed out");
  });

  test("a body that stalls times out, unless stream says not to wait for it", async () => {
    const { url } = await serveHttp((_, response) => response.write("start"));
    expect(await request({ url, read_timeout: 0.05 })).toMatch(/^Timed out after 0.05 s waiting for the response/);
    expect(await request({ url, stream: true })).toBe("");
  });

  test("a body that breaks off is a failure", async () => {
    const { url } = await serveTcp((socket) => socket.resume().end("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf"));
    expect(await request({ url })).toContain("closed the connection before");
  });
});

describe("connections", () => {
  test("persist_connections keeps one, replaces it when dropped, and lets it go at the end", async () => {
    const server = await serveHttp();
    const check = harness("http_check", { name: "a", url: server.url, persist_connections: true });
    for (let runs = 0; runs < 3; runs++) await check.run();
    expect(server.connections()).toBe(1);
    server.hangUp();
    (await check.run()).assertServiceCheck("http.can_connect", 0);
    expect(server.connections()).toBe(2);
    await check.close();
    await expect.poll(() => server.open.size).toBe(0);
  });

  test("a unix:// URL is read over the socket, past any proxy, and only that socket can redirect to it", async () => {
    const { path, requests } = await serveSocket("# TYPE up gauge\nup 1\n");
    const proxy = { http: `127.0.0.1:${await freePort()}` };
    for (const url of [`unix://${path}/metrics?a=1`, `unix://${encodeURIComponent(path)}/old`]) {
      const result = await run("openmetrics", { openmetrics_endpoint: url, metrics: ["up"] }, { proxy });
      result.assertMetric("up", { value: 1, tags: [`endpoint:${url}`] });
    }
    const Location = `unix://${encodeURIComponent(path)}/`;
    const { url } = await serveHttp((_, response) => response.writeHead(302, { Location }).end());
    expect(await request({ url })).toContain("not an HTTP URL");
    expect(requests).toEqual(["/metrics?a=1", "/old", "/new"]);
  });

  test("the next address is tried when one refuses", async () => {
    const { port } = await serveHttp();
    const names = localNames("127.0.0.2 shop.test\n127.0.0.1 shop.test");
    expect(await request({ url: `http://shop.test:${port}/` }, { names })).toBe("");
  });

  test("a timeout says whether the name server or the handshake was silent", async () => {
    const names = localNames("", (await serveDns({ "shop.test": "silent" })).resolvConf);
    const { port } = await serveTcp();
    expect(await request({ url: `http://shop.test:${port}`, timeout: 0.5 }, { names })).toContain(
      "waiting for a name server's answer about shop.test",
    );
    expect(await request({ url: `https://127.0.0.1:${port}`, timeout: 0.5 })).toContain(
      "waiting for the TLS handshake",
    );
  });

  test("a name that does not resolve is a failed connection", async () => {
    expect(await request({ url: "http://nowhere.test/" })).toMatch(/^Could not resolve nowhere.test.*after \d+ ms$/);
  });
});

describe("TLS", () => {
  test("verification covers the chain and the name, and sends nothing to a refused server", async () => {
    const issuer = await makeCertificate({ authority: true });
    const { url, requests } = await serveHttp(undefined, await makeCertificate({ issuer, names: ["shop.test"] }));
    const tls_ca_cert = pemFile(issuer.cert);
    expect(await request({ url, tls_verify: true })).toContain("Certificate verify failed");
    expect(await request({ url, disable_ssl_validation: false })).toContain("Certificate verify failed");
    expect(await request({ url, tls_ca_cert })).toContain("not valid for 127.0.0.1, but for DNS:shop.test");
    expect(requests).toEqual([]);
    expect(await request({ url })).toBe("");
    expect(await request({ url, ca_certs: tls_ca_cert.replace(/file.pem$/, ""), check_hostname: false })).toBe("");
    expect(await request({ url, tls_ca_cert, tls_use_host_header: true, headers: { Host: "shop.test:443" } })).toBe("");
  });

  test("a client certificate is sent, and read again when its file changes", async () => {
    const issuer = await makeCertificate({ authority: true });
    const [server, first, second] = await Promise.all([1, 2, 3].map(() => makeCertificate({ issuer })));
    const seen: string[] = [];
    const { url } = await serveHttp(
      ({ socket }, response) =>
        response.end(String(seen.push(`CN=${(socket as TLSSocket).getPeerCertificate().subject.CN}`))),
      { ...server, ca: issuer.cert, requestCert: true },
    );
    expect(await request({ url })).toContain("Connection failed");
    const tls_cert = pemFile(first!.cert + first!.key);
    const check = harness("http_check", { name: "a", url, tls_cert });
    await check.run();
    writeFileSync(tls_cert, `\ufeff${second!.cert}${second!.key}`);
    await check.run();
    expect(seen).toEqual([first!.subject, second!.subject]);
    expect(await request({ url, client_cert: pemFile(first!.cert), client_key: pemFile(second!.key) })).toContain(
      "a PEM certificate and its key",
    );
  });

  test("mistakes are named", async () => {
    const { port } = await serveHttp();
    const url = `https://127.0.0.1:${port}`;
    expect(await request({ url })).toContain("The port may not speak TLS");
    expect(await request({ url, tls_ca_cert: pemFile("text") })).toContain("It holds no certificate");
    expect(await request({ url, tls_ca_cert: `${pemFile("")}.gone` })).toContain(".gone: It does not exist");
  });

  test("an unlisted version warns, and turning verification off is logged", async () => {
    const { url } = await serveHttp(undefined, { ...(await makeCertificate()), maxVersion: "TLSv1.2" });
    const check = harness("http_check", { name: "a", url, tls_verify: false, tls_protocols_allowed: ["TLSv1.3"] });
    (await check.run()).assertWarning("spoke TLSv1.2");
    expect(check.logs).toMatchObject([{ level: "warn", message: expect.stringContaining("is not verified") }]);
    expect((await run("http_check", { name: "a", url, tls_protocols_allowed: [] })).warnings).toEqual([]);
  });
});

describe("proxies", () => {
  async function serveProxy(tls?: ServerOptions) {
    const seen: string[] = [];
    const server = tls ? createHttpsServer(tls) : createServer();
    server.on("request", ({ url, headers }, response) => {
      seen.push(`${url} ${headers["proxy-authorization"]}`);
      response.end();
    });
    server.on("connect", ({ url, headers }, socket) => {
      seen.push(`CONNECT ${url} ${headers["proxy-authorization"]}`);
      if (headers["proxy-authorization"] === undefined) return socket.end("HTTP/1.1 407 No\r\n\r\n");
      const target = connect(Number(url!.split(":")[1]), "127.0.0.1", () => socket.write("HTTP/1.1 200 OK\r\n\r\n"));
      socket
        .on("error", () => {})
        .pipe(target.on("error", () => {}))
        .pipe(socket);
    });
    return { ...(await listen(server)), seen };
  }

  test("the instance's wins over init_config's, and that over the agent's", async () => {
    const [own, shared, agent, target] = await Promise.all([serveProxy(), serveProxy(), serveProxy(), serveHttp()]);
    const url = `${target.url}/a?b`;
    const options = { initConfig: { proxy: { http: shared.url } }, proxy: { http: agent.url } };
    await request({ url, proxy: { http: `me:pw@${own.authority}` } }, options);
    await request({ url }, options);
    await request({ url }, { proxy: options.proxy });
    await request({ url, skip_proxy: true }, options);
    expect([own.seen, shared.seen, agent.seen]).toEqual([
      [`${url} ${basic("me:pw")}`],
      [`${url} undefined`],
      [`${url} undefined`],
    ]);
    expect(target.requests).toHaveLength(1);
  });

  test.each([
    [{ no_proxy: true, proxy: "own" }, {}, "direct"],
    [{ no_proxy: "yes" }, {}, "direct"],
    [{ no_proxy: ["a.test"] }, {}, "direct"],
    [{ no_proxy: "a.test" }, {}, "proxied"],
    [{ no_proxy: true, skip_proxy: false }, {}, "proxied"],
    [{ no_proxy: false }, { skip_proxy: true }, "proxied"],
    [{}, { skip_proxy: true }, "direct"],
    [{}, { use_agent_proxy: false }, "direct"],
    [{ proxy: "own" }, { use_agent_proxy: false }, "proxied"],
    [{ proxy: {} }, {}, "proxied"],
  ])("with %j and the init_config %j, a request is %s", async (instance: Mapping, initConfig, way) => {
    const [{ url: http, seen }, { url, requests }] = await Promise.all([serveProxy(), serveHttp()]);
    const own: Mapping = instance.proxy === "own" ? { proxy: { http } } : {};
    (await run("http_check", { name: "a", url, ...instance, ...own }, { initConfig, proxy: { http } })).assertOk();
    expect([requests.length, seen.length]).toEqual(way === "direct" ? [1, 0] : [0, 1]);
  });

  test.each(["http", "https"])("HTTPS goes through a tunnel in an %s proxy", async (scheme) => {
    const certificate = await makeCertificate({ names: ["shop.test", "127.0.0.1"] });
    const proxy = await serveProxy(scheme === "https" ? certificate : undefined);
    const target = await serveHttp(undefined, certificate);
    const instance = {
      url: `https://shop.test:${target.port}/`,
      tls_ca_cert: pemFile(certificate.cert),
      content_match: "ok",
    };
    expect(await request({ ...instance, proxy: { https: `${scheme}://me:pw@${proxy.authority}` } })).toBe("");
    expect(proxy.seen).toEqual([`CONNECT shop.test:${target.port} ${basic("me:pw")}`]);
    expect(target.requests[0]!.headers["proxy-authorization"]).toBeUndefined();
    expect(await request({ ...instance, proxy: { https: `${scheme}://${proxy.authority}` } })).toContain("status 407");
  });

  test("one that is down or silent is not taken for the server", async () => {
    const { authority } = await serveHttp();
    const [down, silent] = [`127.0.0.1:${await freePort()}`, (await serveTcp()).authority];
    expect(await request({ url: `http://${authority}`, proxy: { http: down } })).toContain(
      `The proxy ${down} failed: connect ECONNREFUSED`,
    );
    expect(await request({ url: `https://${authority}`, proxy: { https: silent }, timeout: 0.5 })).toContain(
      `The proxy ${silent} failed: Timed out after 0.5 s waiting for the tunnel`,
    );
  });

  test.each([
    ["*", "a.test", true],
    ["a.test", "b.a.test", true],
    ["a.test", "ba.test", false],
    [".a.test", "a.test", false],
    ["*.A.test", "b.a.test", true],
    ["a.test:81", "a.test:81", true],
    ["a.test:81", "a.test", false],
    ["127.0.0.0/8", "127.1.2.3", true],
    ["127.0.0.0/24", "127.1.2.3", false],
    ["::1", "[::1]", true],
  ])("no_proxy %s covers %s: %s", (entry, host, direct) => {
    expect(proxyFor(new URL(`http://${host}/`), { http: "proxy.test", noProxy: [entry] }) === undefined).toBe(direct);
  });
});

test.each([
  [{ url: "shop.test" }, /^invalid: .*"url" must begin with http/],
  [{ url: "http://::1:80/" }, /^invalid: .*needs brackets/],
  [{ method: "GET / HTTP/1.1" }, /^invalid: .*"method" must be one word/],
  [{ headers: { A: "1\r\nB: 2" } }, /^invalid: .*holds a line break/],
  [{ extra_headers: { "A:": "1" } }, /^invalid: .*name in "extra_headers"/],
  [{ url: "unix:///run/a.sock/" }, /^invalid: .*"url" must begin with http/],
  [{ kerberos: true }, /^unsupported: .*kerberos/],
  [{ proxy: { http: "socks5://a" } }, /^unsupported: .*SOCKS/],
  [{ auth_type: "kerberos" }, /^unsupported: .*auth_type: kerberos/],
  [{ ntlm_domain: "a" }, /^unsupported: .*ntlm_domain/],
  [{ auth_token: { reader: { type: "oauth", client_secret: "ENC[a]" } } }, /^unsupported: .*oauth/],
  [
    { auth_token: { reader: { type: "file", path: "a", pattern: "a" }, writer: { type: "header", name: "A" } } },
    /one group/,
  ],
  [{ content_match: "(a" }, /^invalid: The regex in "content_match"/],
])("%j is refused before it runs", (options, fault) => {
  expect(faultsOf("http_check", { name: "a", url: "http://a.test", ...options })).toEqual([
    expect.stringMatching(fault),
  ]);
});

test.each([
  { proxy: { htps: "a" } },
  { request_size: 32 },
  { aws_region: "eu-west-1" },
  { auth_type: "bearer" },
  { tls_protocols_allowed: ["TLSv1.3", "SSLv2"] },
  { weakciphers: true },
  { auth_token: { reader: { type: "file", path: "a", note: 1 }, writer: { type: "header", name: "A" } } },
] as Mapping[])("%j, which Datadog accepts, only draws a warning", (options) => {
  expect(faultsOf("http_check", { name: "a", url: "http://a.test", ...options })).toEqual([
    expect.stringMatching(/^unknown/),
  ]);
});

test("a secret's handle and Datadog's own defaults are no faults", () => {
  const instance = { name: "a", url: "ENC[url]", proxy: { http: "ENC[proxy]" }, kerberos_auth: "disabled" };
  expect(faultsOf("http_check", { ...instance, request_size: 16, timeout: 7200, days_warning: -1 })).toEqual([]);
});
