import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import { useAction } from "../actions/use-action.js";
import { type Toast, useSession } from "../lib/session.js";
import { Button } from "../parts/button.js";

/** Says what the last action did, and offers to undo it. An error stays until it is closed. */
export function Toasts({ toast }: { readonly toast: Toast | undefined }): VNode {
  const { showToast } = useSession();
  const { run, isBusy } = useAction();
  useEffect(() => {
    if (toast === undefined || toast.isError) return;
    const timer = window.setTimeout(() => showToast(undefined), toast.undo ? 20_000 : 5000);
    return () => window.clearTimeout(timer);
  }, [toast]);
  const undo = async (): Promise<Toast> => {
    await toast?.undo?.();
    return { text: "Undone." };
  };
  return (
    <div class="toasts" role="status">
      {toast && (
        <div class={`toast ${toast.isError ? "failed" : ""}`}>
          <p>{toast.text}</p>
          {toast.undo && (
            <Button look="quiet" icon="undo" isOff={isBusy} onPress={() => run(undo)}>
              Undo
            </Button>
          )}
          <Button look="quiet" icon="close" label="Close" onPress={() => showToast(undefined)} />
        </div>
      )}
    </div>
  );
}
