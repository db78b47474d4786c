import type { AgentContext } from "../../src/agent/context.js";
import { defaultSettings, type Settings } from "../../src/agent/settings/table.js";
import { silentLogger } from "../../src/runtime/logger.js";

/** The context that the command line would build, with these settings and no log output. */
export function testContext(settings: Partial<Settings> = {}, rest: Partial<AgentContext> = {}): AgentContext {
  return {
    settings: { ...defaultSettings(), hostname: "test-host", "python.enabled": false, ...settings },
    env: {},
    log: silentLogger,
    system: {
      kill: (pid, signal) => void process.kill(pid, signal),
      pid: process.pid,
      nodePath: process.execPath,
      stdout: process.stdout,
    },
    ...rest,
  };
}
