import { expect, it } from "vitest";
import { readTypedOptions } from "../../src/api/typed-options.js";
import type { OptionSpec } from "../../src/integration/options.js";

const read = (name: string, type: OptionSpec["type"], text: string) =>
  readTypedOptions({ [name]: text }, { [name]: { type, description: "" } })[name];

it.each<[string, OptionSpec["type"], string, unknown]>([
  ["headers", "map", "X-Env: prod\r\nAccept: */*\n\nX-Id:007\n", { "X-Env": "prod", Accept: "*/*", "X-Id": "007" }],
  ["headers", "map", '{"X-Env": "prod"}', { "X-Env": "prod" }],
  ["headers", "map", "nonsense", "nonsense"],
  ["proxy", "map", "http: a\nno_proxy: [b]", { http: "a", no_proxy: ["b"] }],
  ["data", ["string", "map"], '{"n": 12345678901234567890, "x": 1.10}', '{"n": 12345678901234567890, "x": 1.10}'],
  ["name", "string", "007", "007"],
  ["port", "integer", "80", 80],
  ["tls", "boolean", "false", false],
  ["args", "list", "-w, 5,", ["-w", "5"]],
  ["args", "list", "a,b\nc", ["a,b", "c"]],
  ["command", ["string", "list"], "[check_disk, -w]", ["check_disk", "-w"]],
])("reads %s, of the type %s, from %j", (name, type, text, value) => {
  expect(read(name, type, text)).toEqual(value);
});

it("leaves an unknown option to the check's validation, and names one that is not YAML", () => {
  expect(readTypedOptions({ constructor: "1" }, {})).toEqual({ constructor: "1" });
  expect(() => read("proxy", "map", "{a: ")).toThrow('Write the option "proxy" as YAML or JSON.');
});
