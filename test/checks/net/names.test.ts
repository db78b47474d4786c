import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { Deadline } from "../../../src/checks/net/deadline.js";
import { parseResolverConfig } from "../../../src/checks/net/name-files.js";
import { Names } from "../../../src/checks/net/names.js";
import { childController } from "../../../src/runtime/loops.js";
import { localNames, serveDns } from "../support.js";

const resolve = (names: Names, host: string, signal = new AbortController().signal) =>
  Deadline.during(signal, (deadline) => names.resolve(host, deadline));

test("the hosts file comes first, in any letter case, with IPv4 ahead", async () => {
  const dns = await serveDns({ db: { A: ["127.0.0.9"] } });
  const names = new Names(localNames("::1 db\r\n127.0.0.2\tother DB # 127.0.0.3 db\n#127.0.0.4 db", dns.resolvConf));
  expect(await resolve(names, "Db.")).toEqual(["127.0.0.2", "::1"]);
  expect(await resolve(names, "shop.localhost")).toEqual(["127.0.0.1", "::1"]);
  expect(dns.asked).toEqual([]);
});

test("search domains are tried in the C library's order", async () => {
  const dns = await serveDns({
    "web.shop.svc.test": { A: ["127.0.0.2"] },
    "a.b.c": { A: ["127.0.0.3"], AAAA: ["::1"] },
  });
  const names = new Names(localNames("", `${dns.resolvConf}search ns.svc.test svc.test.\noptions ndots:2`));
  expect(await resolve(names, "web.shop")).toEqual(["127.0.0.2"]);
  expect(await resolve(names, "a.b.c")).toEqual(["127.0.0.3", "::1"]);
  await expect(resolve(names, "web.shop.")).rejects.toThrow("Could not resolve web.shop.: no such host");
  expect(dns.asked).toEqual(["web.shop.ns.svc.test", "web.shop.svc.test", "a.b.c", "web.shop"]);
});

test("the last search line wins, and a server that cannot be used is left out", () => {
  const text = "search a\ndomain b\nnameserver fe80::1%eth0\nnameserver nonsense\nnameserver ::1 ; comment";
  expect(parseResolverConfig(text)).toEqual({ nameservers: ["::1"], search: ["b"], ndots: 1 });
});

test("a server that is silent about IPv6 does not hide the IPv4 address", async () => {
  const dns = await serveDns({ "old.test": { A: ["127.0.0.2"], AAAA: "silent" } });
  expect(await resolve(new Names(localNames("", dns.resolvConf)), "old.test")).toEqual(["127.0.0.2"]);
});

test("an IPv6 address that comes first does not hide the IPv4 address", async () => {
  const dns = await serveDns({ "both.test": { A: ["127.0.0.2"], AAAA: ["::1"] } }, 500);
  expect(await resolve(new Names(localNames("", dns.resolvConf)), "both.test")).toEqual(["127.0.0.2", "::1"]);
});

test("names that never answer delay neither other names nor files, and end with their run", async () => {
  const silent = Array.from({ length: 20 }, (_, index) => `silent${index}.test`);
  const dns = await serveDns({
    ...Object.fromEntries(silent.map((name) => [name, "silent"])),
    "up.test": { A: ["127.0.0.2"] },
  });
  const names = new Names(localNames("", dns.resolvConf));
  const stop = childController(new AbortController().signal);
  let ended = 0;
  const waits = silent.map((name) => resolve(names, name, stop.signal).catch(() => ended++));
  await expect.poll(() => new Set(dns.asked).size).toBe(20);
  expect(await resolve(names, "up.test")).toEqual(["127.0.0.2"]);
  await readFile(import.meta.filename);
  expect(ended).toBe(0);
  stop.abort();
  await Promise.all(waits);
  expect(ended).toBe(20);
});

test("the system is asked only about denied names, and about one at a time", async () => {
  const dns = await serveDns({});
  const asked: string[] = [];
  const answers: (() => void)[] = [];
  const lastResort = (name: string) => {
    asked.push(name);
    return new Promise<string[]>((answer) => answers.push(() => answer(["::1", "127.0.0.2"])));
  };
  const names = new Names({ ...localNames("", dns.resolvConf), lastResort });
  const both = Promise.all([resolve(names, "a.local"), resolve(names, "b.local")]);
  await expect.poll(() => [dns.asked.length, asked.length]).toEqual([2, 1]);
  answers[0]!();
  await expect.poll(() => asked.length).toBe(2);
  answers[1]!();
  expect((await both)[1]).toEqual(["127.0.0.2", "::1"]);
});

test("a failing server is not taken for a missing name", async () => {
  const dns = await serveDns({ "a.test": "servfail" });
  await expect(resolve(new Names(localNames("", dns.resolvConf)), "a.test")).rejects.toThrow("failed with ESERVFAIL");
});
