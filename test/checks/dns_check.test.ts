import { describe, expect, onTestFinished, test } from "vitest";
import { findPeer, freePort, startPeer } from "../support/peers.js";
import { faultsOf, localNames, run, serveDns } from "./support.js";

async function startSmallServer() {
  const { port } = await serveDns({
    "two.test": { A: ["127.0.0.2", "127.0.0.3"], MX: ["10 mail.test"] },
    "six.test": { AAAA: ["::1"] },
    "alias.test": { CNAME: ["two.test"] },
  });
  return port;
}

async function startDnsmasq() {
  const port = await freePort();
  const options = [
    ...["keep-in-foreground", "conf-file=/dev/null", "pid-file=", "no-resolv", "no-hosts", "local=/test/"],
    ...[`port=${port}`, "listen-address=127.0.0.1", "bind-interfaces"],
    ...["host-record=two.test,127.0.0.2", "host-record=two.test,127.0.0.3", "mx-host=two.test,mail.test,10"],
    ...["host-record=six.test,::1", "cname=alias.test,two.test"],
  ];
  const peer = await startPeer(
    findPeer("dnsmasq")!,
    options.map((option) => `--${option}`),
    port,
  );
  onTestFinished(peer.stop);
  return port;
}

for (const [server, start] of [
  ["a small server", startSmallServer],
  ["dnsmasq", findPeer("dnsmasq") && startDnsmasq],
] as const) {
  describe.skipIf(!start)(`against ${server}`, () => {
    test.each([
      [{ hostname: "two.test" }, /^$/],
      [{ hostname: "two.test", resolves_as: "127.0.0.3, 127.0.0.2" }, /^$/],
      [{ hostname: "two.test", resolves_as: "127.0.0.2" }, /resolves as 127.0.0.2, 127.0.0.3, but 127.0.0.2 was/],
      [{ hostname: "two.test", resolves_as: "127.0.0.2,127.0.0.4" }, /was expected/],
      [{ hostname: "two.test", record_type: "mx", resolves_as: "10 MAIL.test." }, /^$/],
      [{ hostname: "two.test", record_type: "MX", resolves_as: "mail.test" }, /^$/],
      [{ hostname: "two.test", record_type: "MX", resolves_as: "20 mail.test" }, /was expected/],
      [{ hostname: "alias.test", record_type: "CNAME", resolves_as: "two.test" }, /^$/],
      [{ hostname: "six.test", record_type: "AAAA" }, /^$/],
      [{ hostname: "six.test" }, /no record of that type/],
      [{ hostname: "none.test" }, /does not exist/],
      [{ hostname: "none.test", record_type: "NXDOMAIN" }, /^$/],
      [{ hostname: "two.test", record_type: "NXDOMAIN" }, /resolves, but NXDOMAIN was expected/],
      [{ hostname: "six.test", record_type: "NXDOMAIN" }, /no record of that type/],
    ])("%j gives %s", async (instance, message) => {
      const nameserver_port = await (start as () => Promise<number>)();
      const result = await run("dns_check", { nameserver: "127.0.0.1", nameserver_port, ...instance });
      const ok = message.test("");
      result.assertOk();
      result.assertServiceCheck("dns.can_resolve", { status: ok ? 0 : 2, message });
      result.assertMetric("dns.response_time", { count: ok ? 1 : 0 });
    });
  });
}

test("by default it asks the system's server, with its search domains, and tags as Datadog does", async () => {
  const dns = await serveDns({ "web.shop.test": { A: ["127.0.0.2"] } });
  const names = localNames("127.0.0.9 web", "nameserver 127.0.0.1\nsearch other.test shop.test");
  const result = await run(
    "dns_check",
    { hostname: "web", nameserver_port: dns.port, resolves_as: "127.0.0.2" },
    { names },
  );
  const tags = [
    "nameserver:127.0.0.1",
    "resolved_hostname:web",
    "instance:dns-check-0",
    "record_type:A",
    "resolved_as:127.0.0.2",
  ];
  result.assertServiceCheck("dns.can_resolve", { status: 0, tags });
  result.assertMetric("dns.response_time", { tags });
});

test.each([
  ["down.test", /SERVFAIL/],
  ["empty.test", /no record of that type/],
  ["short", /^$/],
  ["web.shop", /^$/],
])("with a search domain that answers for every name, %s gives %s", async (hostname, message) => {
  const dns = await serveDns({
    "down.test": "servfail",
    "empty.test": {},
    short: "servfail",
    [`${hostname}.corp.test`]: { A: ["127.0.0.2"] },
  });
  const instance = { hostname, nameserver: "127.0.0.1", nameserver_port: dns.port };
  const result = await run("dns_check", instance, { names: localNames("", "search corp.test") });
  result.assertServiceCheck("dns.can_resolve", { message });
});

test("a silent server is CRITICAL after the timeout, even when no answer is hoped for", async () => {
  const { port } = await serveDns({ "a.test": "silent" });
  const instance = { hostname: "a.test", nameserver: "127.0.0.1", nameserver_port: port, record_type: "NXDOMAIN" };
  const result = await run("dns_check", instance, { initConfig: { default_timeout: 0.05 } });
  result.assertServiceCheck("dns.can_resolve", { status: 2, message: /Timed out after 0.05 s/ });
});

test.each([
  [{ nameserver: "dns.test" }, /^invalid: .*must be an IP address/],
  [{ record_type: "TXT", resolves_as: "a" }, /^invalid: .*A, CNAME or MX/],
  [{ record_type: "DNSKEY" }, /^unsupported/],
])("%j is refused", (options, fault) => {
  expect(faultsOf("dns_check", { hostname: "a.test", ...options })).toEqual([expect.stringMatching(fault)]);
});

test("the tag has the record type as it is written", async () => {
  const instance = { hostname: "two.test", nameserver: "127.0.0.1", nameserver_port: await startSmallServer() };
  const result = await run("dns_check", { ...instance, record_type: "mx" });
  result.assertServiceCheck("dns.can_resolve", { status: 0, withTags: ["record_type:mx"] });
});

test("a record type or a name server that only Datadog can ask is no mistake", () => {
  for (const options of [{ record_type: "LOC" }, { nameserver: "https://dns.test/query" }] as Record<
    string,
    string
  >[]) {
    expect(faultsOf("dns_check", { hostname: "a.test", ...options })).toEqual([expect.stringMatching(/^unsupported/)]);
  }
});
