import { flag, type InFile, integer, string } from "./setting.js";

export const pythonSettings = {
  "python.enabled": flag(true, "Run [Python checks](python.md), if there is an interpreter for them."),
  "python.command": {
    ...string("", "The interpreter, which must have `datadog-checks-base`. By default `python3`, if that has it."),
    // A bare name is looked up in PATH.
    fromFile: ({ text, absolute }: InFile) => (typeof text === "string" && text.includes("/") ? absolute(text) : text),
  },
  "python.workers": integer(2, "How many processes share the Python instances. Each can use one core.", 1, 64),
  "python.memory_limit_mb": integer(
    512,
    "The resident memory, in MB, at which a worker is stopped. The instance that used the most then gets its own.",
    64,
  ),
};
