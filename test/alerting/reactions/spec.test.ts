import { expect, it } from "vitest";
import { loadSettings } from "../../../src/agent/settings/load.js";
import { readReactions } from "../../../src/alerting/reactions/spec.js";
import { moduleProblems } from "../../../src/alerting/setup-problems.js";
import { tempFolder } from "../../support/folders.js";

const url = "https://example.test/T0PSECRET";
const load = (reactions: unknown) =>
  loadSettings({ file: undefined, flags: [], env: { MUSTER_REACTIONS: JSON.stringify(reactions) } });

it("names reactions by type, and leaves a module its own keys", async () => {
  const { settings } = await load([
    { type: "Webhook", url },
    { type: "webhook", url: "ENC[hook]", name: "pager" },
    { type: "webhook", url },
    { type: "sms", to: 1, trigger: 2 },
  ]);
  const reactions = readReactions(settings.reactions);
  expect(reactions.map(({ name }) => name)).toEqual(["webhook", "pager", "webhook-2", "sms"]);
  expect(reactions[3]!.options).toEqual({ to: 1 });
});

it.each([
  [{ type: "webhook", url }, "write a list"],
  [[url], "item 1: Write a map"],
  [[{ url }], "no `type`"],
  [[{ type: url }], "type: Write at most 63"],
  [[{ type: "webhook", url: url.slice(8) }], "starts with http"],
  [[{ type: "webhook", url, call_no: ["OK"] }], 'Did you mean "call_on"?'],
  [[{ type: "webhook", url, call_on: ["down"] }], "UNKNOWN or FLAPPING"],
  [[{ type: "webhook", url, headers: ["T0PSECRET"] }], "headers: Write a map"],
  [[{ type: "webhook", url, frequency: -1 }], "frequency: -1 is not valid"],
  [[{ type: "alertmanager", url, labels: { "a-b": 1 } }], "labels: "],
  [[{ type: "command", command: `curl ${url}` }], "No shell"],
  [[{ type: "a" }, { type: "b", name: "a" }], 'two reactions are named "a"'],
])("refuses %j without showing a secret", async (reactions, expected) => {
  const message = await load(reactions).catch((error) => error.message);
  expect(message).toContain("MUSTER_REACTIONS");
  expect(message).toContain(expected);
  expect(message).not.toContain("T0PSECRET");
});

it("reports types with no module, and modules with no use", async () => {
  const folder = tempFolder({ "sms.mjs": "", "spare.js": "", "slack.cjs": "", "README.md": "" });
  const problems = await moduleProblems(readReactions([{ type: "sms" }, { type: "webhok" }]), folder);
  expect(problems.map(({ severity, message }) => `${severity}: ${message}`)).toEqual([
    'error: There is no reaction type "webhok". Did you mean "webhook"?',
    'warning: The built-in type "slack" hides this module. Rename the file.',
    "warning: No reaction uses this module. Add {type: spare} to the reactions setting.",
  ]);
});
