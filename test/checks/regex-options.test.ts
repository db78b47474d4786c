import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { faultsOf, pemFile, run, serveHttp } from "./support.js";

test("one check's slow regex fails no other check with the same pattern", async () => {
  const letters = randomBytes(900_000).map((byte) => 97 + (byte % 26));
  const { url } = await serveHttp(({ url }, response) =>
    response.end(
      url === "/large" ? letters : Buffer.concat([letters.subarray(0, 1800), Buffer.from(`${"a".repeat(201)}=`)]),
    ),
  );
  const check = (path: string) =>
    run("http_check", { name: path, url: url + path, content_match: "[a-m][a-z]{200}[=:]" });
  (await check("/large")).assertError("takes too long");
  (await check("/small")).assertServiceCheck("http.can_connect", 0);
});

test("a lookahead works in each of http_check's regexes, and over a whole long body", async () => {
  const server = await serveHttp(({ url }, response) =>
    response.writeHead(url === "/gone" ? 404 : 500).end(`${"fine\n".repeat(url === "/error" ? 220_000 : 1)}${url}`),
  );
  const auth_token = {
    reader: { type: "file", path: pemFile("#old\nnew\n"), pattern: "(?m)^(?!#)(\\w+)" },
    writer: { type: "header", name: "X-Token" },
  };
  const options = {
    name: "a",
    auth_token,
    http_response_status_code: "(?!404)\\d+",
    content_match: "(?s)^(?!.*error)",
  };
  for (const [path, status] of Object.entries({ "/": 0, "/gone": 2, "/error": 2 }))
    (await run("http_check", { ...options, url: server.url + path })).assertServiceCheck("http.can_connect", status);
  expect(server.requests[0]!.headers["x-token"]).toBe("new");

  const reader = { ...auth_token.reader, pattern: "(\\w+)(?!#)" };
  expect(faultsOf("http_check", { name: "a", url: server.url, auth_token: { ...auth_token, reader } })).toEqual([
    expect.stringMatching(/^unsupported: .*gives no groups/),
  ]);
});
