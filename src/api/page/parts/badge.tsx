import type { ComponentChildren, VNode } from "preact";
import type { RowState } from "../../placement-rows.js";

/** A short label. With a `tone`, it takes that state's colour. */
export function Badge({ tone, children }: { readonly tone?: RowState; readonly children: ComponentChildren }): VNode {
  return <span class={`badge ${tone ?? ""}`}>{children}</span>;
}
