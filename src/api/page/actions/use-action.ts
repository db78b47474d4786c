import { useState } from "preact/hooks";
import { type Toast, useSession } from "../lib/session.js";
import { reloadAll } from "../lib/use-data.js";

/** Asks the cluster agent for a change, and resolves to what to tell the user. */
export type Action = () => Promise<Toast>;

interface ActionRunner {
  readonly isBusy: boolean;
  /** Resolves to whether it worked. */
  run(action: Action): Promise<boolean>;
}

/** Runs an action, and then has the page read its data again. A refusal goes to `onRefused`, or else to a toast. */
export function useAction(onRefused?: (message: string) => void): ActionRunner {
  const { showToast } = useSession();
  const [isBusy, setBusy] = useState(false);
  const run = async (action: Action): Promise<boolean> => {
    setBusy(true);
    try {
      showToast(await action());
      return true;
    } catch (error) {
      const { message } = error as Error;
      if (onRefused) onRefused(message);
      else showToast({ text: message, isError: true });
      return false;
    } finally {
      setBusy(false);
      reloadAll();
    }
  };
  return { isBusy, run };
}
