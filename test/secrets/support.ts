import { chmodSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createSecrets } from "../../src/agent/secrets.js";
import type { Settings } from "../../src/agent/settings/table.js";
import { recordingLogger, start } from "../outputs/support.js";
import { testContext } from "../support/context.js";
import { FakeClock } from "../support/fake-clock.js";
import { tempFolder } from "../support/folders.js";

/** A real backend program. It records its input, runs `script` with that in `$input`, and prints its reply file. */
export function makeBackend(reply: object, script = "") {
  const folder = tempFolder({ calls: "" });
  const command = join(folder, "backend");
  const lines = [`cd ${folder}`, "read -r input", `printf '%s\\n' "$input" >> calls`, script, "/bin/cat reply"];
  writeFileSync(command, `#!/bin/sh\n${lines.join("\n")}\n`);
  chmodSync(command, 0o700);
  /** A string is printed as it is. In an object, a string stands for `{ value }`. */
  const answer = (next: object | string) => {
    const entries = Object.entries(next).map(([key, value]) => [key, typeof value === "string" ? { value } : value]);
    writeFileSync(join(folder, "draft"), typeof next === "string" ? next : JSON.stringify(Object.fromEntries(entries)));
    renameSync(join(folder, "draft"), join(folder, "reply"));
  };
  answer(reply);
  const calls = () =>
    readFileSync(join(folder, "calls"), "utf8")
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  return { command, folder, answer, calls };
}

/** Lets batches gather in real time, while refreshes and retries wait for the test. */
class SlowTimersClock extends FakeClock {
  constructor() {
    super();
    const { after } = this;
    this.after = (ms, action) => {
      if (ms > 100) return after(ms, action);
      const timer = setTimeout(action, ms);
      return () => clearTimeout(timer);
    };
  }
}

export function startSecrets(settings: Partial<Settings> = {}, options: Parameters<typeof createSecrets>[1] = {}) {
  const clock = new SlowTimersClock();
  const { logger, lines } = recordingLogger();
  const context = testContext(settings, { log: logger, env: { PATH: process.env.PATH } });
  const secrets = createSecrets(context, { ...options, clock });
  return { ...secrets, clock, log: lines, stop: start(secrets) };
}
