import { messageOf } from "../runtime/errors.js";
import { tokenTest } from "../runtime/tokens.js";
import { hasHandles } from "../secrets/handles.js";
import { revealSetting } from "../secrets/setting.js";
import type { AlertingOptions } from "./alerting.js";
import { UnavailableError } from "./store.js";

/** The key of the webhook for passive results. With none set, nothing matches. */
export interface PassiveKey {
  /**
   * A first test, before the body is read. If the key is an `ENC[...]` handle, its value is not at hand and any token
   * passes.
   */
  mayMatch(token: string): boolean;
  matches(token: string): Promise<boolean>;
}

export function passiveKey({ passiveKey: written, secrets, log }: AlertingOptions): PassiveKey {
  return {
    mayMatch: hasHandles(written) ? (token) => token !== "" : tokenTest(written),
    async matches(token) {
      const key = await revealSetting(secrets, "passive_checks.key", written).catch((error: unknown) => {
        // The caller is not authenticated yet, so only the log gets the cause.
        log.warn({ error: messageOf(error) }, "The key for passive checks cannot be resolved");
        throw new UnavailableError("The webhook's key cannot be resolved. The log has the cause.");
      });
      return tokenTest(key.trim())(token);
    },
  };
}
