import { join } from "node:path";
import { expect, it } from "vitest";
import { readNamedCommands } from "../../src/agent/named-commands.js";
import { tempFolder } from "../support/folders.js";

const read = (text: string) => readNamedCommands(join(tempFolder({ "commands.yaml": text }), "commands.yaml"));

it("passes each argument on as it was written", async () => {
  const commands = await read("disk:\n  description:\n  command: [check_disk, 1.10, 010, no]");
  expect(commands.get("command:disk")?.instanceFor({}).command).toEqual(["check_disk", "1.10", "010", "no"]);
});

it.each([
  ["a: {command: [x]}\na: {command: [y]}", 'line 2 repeats "a"'],
  ["a: {command: x -w 1}", "at a.command, write a list"],
  ["a: {command: [x], parameters: {n: {type: integer, max: ten}}}", "at a.parameters.n.max, write a number"],
  ['a: {command: [x, "{n}"]}', "{n} in a must be one of its parameters"],
])("refuses %j", (text, message) => expect(read(text)).rejects.toThrow(message));
