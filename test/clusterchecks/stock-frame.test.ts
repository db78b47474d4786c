import fc from "fast-check";
import { expect, it } from "vitest";
import { Framer, writeConfig } from "../../src/clusterchecks/stock/frame.js";
import type { Check } from "../../src/integration/check.js";

const texts = ["", "plain", 'a"b\\', "é\n\u2028😀"];
const base: Check = {
  ...{ digest: "", identity: "", tenant: "", instance: {}, initConfig: null, adIdentifiers: [] },
  ...{ name: "", provider: "", source: "", serviceId: "", nodeName: "" },
};
const change = fc.oneof(
  ...["name", "provider", "source", "serviceId", "nodeName"].map((key) =>
    fc.record({ [key]: fc.constantFrom(...texts) }),
  ),
  fc.record({ initConfig: fc.constantFrom(null, {}, { proxy: "é" }) }),
  fc.record({ adIdentifiers: fc.constantFrom([], ["a"], ['é"']) }),
  fc.record({ atHome: fc.boolean() }),
);

it("gives each config its own fields in ASCII, however little it differs from the one before", () => {
  const property = fc.property(fc.array(change, { maxLength: 60, size: "max" }), (changes) => {
    const framer = new Framer();
    let check = { ...base, atHome: false };
    for (const one of changes) {
      check = { ...check, ...one };
      const { atHome, initConfig, adIdentifiers } = check;
      const parts: string[] = [];
      const frame = framer.frameOf(check, atHome);
      const length = writeConfig(parts, frame, "e30=");
      const text = parts.join("");
      expect(text).toMatch(/^[ -~]*$/);
      expect(text).toHaveLength(length);
      expect(JSON.parse(text)).toMatchObject({
        check_name: check.name,
        instances: ["e30="],
        init_config: initConfig && Buffer.from(JSON.stringify(initConfig)).toString("base64"),
        ad_identifiers: atHome && adIdentifiers.length > 0 ? adIdentifiers : null,
        provider: check.provider,
        service_id: check.serviceId,
        node_name: atHome ? check.nodeName : "",
        source: check.source,
      });
      expect(frame.mark).toBe(new Framer().frameOf(check, atHome).mark);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

it("marks apart the configs that one digest may stand for", () => {
  const framer = new Framer();
  const marks = texts.flatMap((provider) =>
    texts.flatMap((source) =>
      [true, false].map((atHome) => framer.frameOf({ ...base, provider, source }, atHome).mark),
    ),
  );
  expect(new Set(marks).size).toBe(2 * texts.length ** 2);
});
