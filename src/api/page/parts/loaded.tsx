import type { ComponentChildren, VNode } from "preact";
import type { Data } from "../lib/use-data.js";
import { Icon } from "./icon.js";

interface Props<T> {
  readonly data: Data<T>;
  readonly children: (value: T) => ComponentChildren;
}

/** Shows a placeholder until there is data. After a failure it shows why, above whatever data it still has. */
export function Loaded<T>({ data: { value, error }, children }: Props<T>): VNode {
  // The banner already says that the cluster agent is out of reach.
  const showsError = error !== undefined && (value === undefined || error.status !== 0);
  const isRefused = error?.status === 400 || error?.status === 404;
  return (
    <>
      {showsError && (
        <p class="notice" role="alert">
          <Icon name="info" />
          {error.message}
        </p>
      )}
      {value === undefined && error === undefined && (
        <div class="placeholder" role="status" aria-label="Loading">
          <i />
          <i />
          <i />
        </div>
      )}
      {value !== undefined && !isRefused && children(value)}
    </>
  );
}

/** Stands in for a list with no items, and says what would fill it. */
export function Empty({ title, children }: { readonly title: string; readonly children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}
