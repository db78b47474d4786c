import { createPrivateKey, X509Certificate } from "node:crypto";
import { expect, onTestFinished, test, vi } from "vitest";
import { selfSigned } from "../../src/agent/self-signed.js";

test("OpenSSL accepts the certificate, for each name and address", async () => {
  const hosts = ["localhost", ...Array.from({ length: 20 }, (_, n) => `muster-${n}.monitoring.svc`)];
  const addresses = ["127.0.0.1", "::1", "::", "fd00::", "fd00::a:1", "1:2:3:4:5:6:7:8", "::ffff:10.0.0.1"];
  const { cert, key } = await selfSigned([...hosts, ...addresses, "fe80::1%eth0"]);
  const parsed = new X509Certificate(cert);
  expect([parsed.verify(parsed.publicKey), parsed.checkPrivateKey(createPrivateKey(key))]).toEqual([true, true]);
  expect([...hosts, "other.test"].filter((host) => parsed.checkHost(host))).toEqual(hosts);
  expect([...addresses, "fe80::1", "::2"].filter((ip) => parsed.checkIP(ip))).toEqual([...addresses, "fe80::1"]);
  expect(parsed.keyUsage).toEqual(["1.3.6.1.5.5.7.3.1"]);
});

test.each([
  ["2030-06-02", "2030-06-01", "2040-05-30"],
  ["2045-06-02", "2045-06-01", "2055-05-31"],
])("made on %s, it lasts from %s to %s", async (today, from, to) => {
  vi.setSystemTime(today);
  onTestFinished(() => void vi.useRealTimers());
  const { validFrom, validTo } = new X509Certificate((await selfSigned(["localhost"])).cert);
  expect([new Date(validFrom), new Date(validTo)]).toEqual([new Date(from), new Date(to)]);
});
