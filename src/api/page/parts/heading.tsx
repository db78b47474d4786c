import type { ComponentChildren, VNode } from "preact";
import { useEffect } from "preact/hooks";
import type { RowState } from "../../placement-rows.js";
import { Icon, StateIcon } from "./icon.js";

interface Props {
  readonly title: string;
  readonly state?: RowState | undefined;
  readonly detail?: ComponentChildren;
  /** The list that this view is one item of. */
  readonly parent?: { readonly label: string; readonly href: string };
  /** Its buttons. */
  readonly children?: ComponentChildren;
}

/** The top of a view. It also names the tab. */
export function Heading({ title, state, detail, parent, children }: Props): VNode {
  useEffect(() => {
    document.title = `${title} · Muster`;
  }, [title]);
  return (
    <div class="heading">
      {parent && (
        <a class="parent" href={parent.href}>
          <Icon name="back" />
          {parent.label}
        </a>
      )}
      <div class="heading-text">
        {state && <StateIcon state={state} />}
        <div>
          <h1>{title}</h1>
          {detail && <p>{detail}</p>}
        </div>
      </div>
      <div class="buttons">{children}</div>
    </div>
  );
}
