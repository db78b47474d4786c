import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { checksPage, withOptionTables } from "../../scripts/option-tables.js";
import { builtinsOf } from "../../src/agent/builtins.js";
import { CheckCatalog } from "../../src/collector/catalog.js";
import { parseYaml } from "../../src/integration/yaml.js";
import { testContext } from "../support/context.js";

const page = readFileSync(checksPage, "utf8");
const builtins = builtinsOf(testContext());

test("the tables of docs/checks.md are what `npx tsx scripts/option-tables.ts` writes", () => {
  expect(page).toBe(withOptionTables(page));
});

test.each(Object.entries(builtins))("docs/checks.md has each option of %s, and a valid example", (name, { schema }) => {
  expect(page).toContain(`<!-- options ${name} -->`);
  expect(Object.keys(schema.instance).filter((option) => !page.includes(`\`${option}\``))).toEqual([]);
  const example = page.split(`# conf.d/${name}.yaml\n`)[1]!.split("```")[0]!;
  expect(new CheckCatalog({ builtins }).validate(name, parseYaml(example).instances[0], null)).toEqual([]);
});
