import fc from "fast-check";
import { expect, it } from "vitest";
import { isPlainHttpUrl, parseHttpUrl } from "../../../src/checks/net/address.js";

it("takes a URL for plain only if it can be parsed", () => {
  const label = fc.constantFrom("0", "08", "255", "256", "0x1g", "0x", "a", "a-", "xn--a", "XN--a", "", "é", "a b");
  const host = fc.array(label, { minLength: 1, maxLength: 5 }).map((labels) => labels.join("."));
  const port = fc.constantFrom("", ":", ":0", ":59999", ":65536", ":99999", ":8o");
  let plain = 0;
  const holds = (host: string, port: string, rest: string) => {
    const url = `http://${host}${port}${rest}`;
    if (!isPlainHttpUrl(url)) return;
    plain++;
    expect(parseHttpUrl(url, "url").hostname).toBe(host);
  };
  fc.assert(fc.property(host, port, fc.constantFrom("", "/", "/% @:", "@x:y", "\n"), holds), {
    seed: 1,
    numRuns: 20_000,
  });
  expect(plain).toBeGreaterThan(100);
  expect(["http://10.96.0.255:80/health", "https://shop.example.com"].map(isPlainHttpUrl)).toEqual([true, true]);
  expect(["http://10.96.0.256/", "http://10.96.0.08/", "http://a.1/"].some(isPlainHttpUrl)).toBe(false);
});
