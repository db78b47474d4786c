import { createContext, type VNode } from "preact";
import { useContext } from "preact/hooks";
import type { CallerReply } from "../../routes/caller.js";
import type { Summary } from "../../routes/status.js";

export interface Toast {
  readonly text: string;
  readonly isError?: boolean;
  readonly undo?: () => Promise<unknown>;
}

/** What every view can use once someone has signed in. */
export interface Session {
  readonly caller: CallerReply;
  /** Undefined until the first answer. */
  readonly summary: Summary | undefined;
  /** By the cluster agent's clock, which the browser's may be far from. */
  readonly nowMs: number;
  /** A dialog belongs to the page and not to a row, which may move or leave while someone types. */
  showDialog(dialog: VNode | undefined): void;
  showToast(toast: Toast | undefined): void;
}

export const SessionContext = createContext<Session | undefined>(undefined);

export function useSession(): Session {
  return useContext(SessionContext) as Session;
}

/** Only decides which buttons to offer. The routes enforce it. With no namespace, it asks about any at all. */
export function useMayChange(namespace?: string): boolean {
  const { changes } = useSession().caller;
  return changes === "all" || (namespace === undefined ? changes.length > 0 : changes.includes(namespace));
}
