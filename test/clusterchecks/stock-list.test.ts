import fc from "fast-check";
import { expect, it } from "vitest";
import { configJson } from "../../src/clusterchecks/stock/format.js";
import { ConfigList } from "../../src/clusterchecks/stock/list.js";
import { type Check, checksOf } from "../../src/integration/check.js";
import { buildConfig, type ConfigFields } from "../../src/integration/config.js";
import { patchCheck } from "../../src/runner/patch.js";
import { effort } from "../support/effort.js";

const texts = ["", "plain", 'a"b\\', "é\n\u2028😀"];

const checkOf = (fields: Partial<ConfigFields>) => checksOf(buildConfig({ name: "x", instances: [{}], ...fields }))[0]!;

function lastChangeOf(node: string, tags: string[], ...items: [check: Check, resolved?: Check][]) {
  const list = new ConfigList(node, tags);
  for (const [check, resolved = check] of items) list.add(check, resolved);
  return list.lastChange;
}

it("gives a config its own fields, and a pod's identifiers only on its node", () => {
  const text = fc.constantFrom(...texts);
  const fields = fc.record({
    ...{ name: text, provider: text, source: text, serviceId: text, nodeName: text },
    initConfig: fc.constantFrom(null, {}, { proxy: "é" }),
    adIdentifiers: fc.constantFrom([], ["a"], ['é"']),
  });
  const property = fc.property(fields, text, (given, node) => {
    const atHome = node !== "" && node === given.nodeName;
    expect(JSON.parse(configJson(patchCheck(checkOf(given), [], node)))).toMatchObject({
      check_name: given.name,
      instances: [btoa(atHome ? "{}" : '{"empty_default_hostname":true}')],
      init_config: given.initConfig && Buffer.from(JSON.stringify(given.initConfig)).toString("base64"),
      ad_identifiers: atHome && given.adIdentifiers.length > 0 ? given.adIdentifiers : null,
      provider: given.provider,
      service_id: given.serviceId,
      node_name: atHome ? node : "",
      source: given.source,
    });
  });
  fc.assert(property, { seed: 1, numRuns: effort(100, 300) });
});

it("has another last_change for each config that one digest may stand for", () => {
  const checks = texts.flatMap((provider) => texts.map((source) => checkOf({ provider, source, nodeName: "n" })));
  const values = checks.flatMap((check) => ["", "n"].map((node) => lastChangeOf(node, [], [check])));
  expect(new Set(values).size).toBe(2 * checks.length);
});

it("has the last_change that 0.1.0 gave for the same list", () => {
  const plain = checkOf({ provider: "file", source: "file:é", instances: [{ url: "é", tags: ["b", "a"] }] });
  const secret = checkOf({ instances: [{ password: "ENC[p]" }] });
  const resolved = { ...secret, instance: { password: "hunter2" } };
  expect([lastChangeOf("", []), lastChangeOf("", ["env:a"], [plain], [secret, resolved])]).toEqual([
    13919693, 920258478807776,
  ]);
});

it("replies with the list as it was when the reply began", () => {
  const list = new ConfigList("", ["env:é"]);
  const [first, second, third] = ["a", "b", "c"].map((name) => checkOf({ name })) as [Check, Check, Check];
  const names = (reply: Iterable<string>) =>
    JSON.parse([...reply].join(""))
      .configs.map(({ check_name }: { check_name: string }) => check_name)
      .sort();
  const empty = list.reply(1);
  for (const check of [first, second]) list.add(check, check);
  const earlier = list.reply(2);
  list.delete(first.digest);
  list.add(third, third);
  expect([empty, earlier, list.reply(3)].map(names)).toEqual([[], ["a", "b"], ["b", "c"]]);
});
