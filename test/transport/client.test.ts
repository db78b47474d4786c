import { once } from "node:events";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { describe, expect, it, onTestFinished } from "vitest";
import { ApiClient } from "../../src/transport/client.js";
import { makeCertificate, type TestCertificate } from "../support/certificates.js";

describe("a cluster agent's client", () => {
  async function call({ cert, key }: TestCertificate, trusted: TestCertificate) {
    const tokens: unknown[] = [];
    const server = createServer({ cert, key }, (request, response) => {
      tokens.push(request.headers.authorization);
      request.pipe(response);
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => server.close().closeAllConnections());
    const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
    const client = new ApiClient({ url: () => url, token: () => "t", ca: () => trusted.cert });
    const outcome = await client.call("POST", "/", { body: "hello" }).catch((error) => error.code);
    return { outcome, tokens };
  }
  const answered = { outcome: { status: 200, body: "hello" }, tokens: ["Bearer t"] };

  it("trusts the server's own certificate under any name", async () => {
    const own = await makeCertificate({ names: ["elsewhere.test"] });
    expect(await call(own, own)).toEqual(answered);
  });

  it("trusts an authority, for the names that it has signed", async () => {
    const issuer = await makeCertificate({ authority: true });
    expect(await call(await makeCertificate({ issuer }), issuer)).toEqual(answered);
    const misnamed = await makeCertificate({ issuer, names: ["elsewhere.test"] });
    expect(await call(misnamed, issuer)).toEqual({ outcome: "ERR_TLS_CERT_ALTNAME_INVALID", tokens: [] });
  });

  it("sends nothing to a server with another certificate, or with an expired one", async () => {
    const [expired, other] = [await makeCertificate({ daysLeft: -1 }), await makeCertificate()];
    expect(await call(other, await makeCertificate())).toEqual({ outcome: "DEPTH_ZERO_SELF_SIGNED_CERT", tokens: [] });
    expect(await call(expired, expired)).toEqual({ outcome: "CERT_HAS_EXPIRED", tokens: [] });
  });
});
