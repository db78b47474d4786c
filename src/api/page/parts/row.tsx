import type { ComponentChildren, VNode } from "preact";
import type { RowState } from "../../placement-rows.js";
import { StateIcon } from "./icon.js";

interface Props {
  readonly state: RowState;
  readonly title: string;
  /** Where a click on the row leads. */
  readonly href?: string | undefined;
  readonly subtitle?: string;
  readonly badges?: ComponentChildren;
  /** Figures and buttons, on the right, or below on a phone. */
  readonly aside?: ComponentChildren;
  /** The lines under the title. */
  readonly children?: ComponentChildren;
}

/** One item of a `<ul class="rows">`. */
export function Row({ state, title, href, subtitle, badges, aside, children }: Props): VNode {
  return (
    <li class="row">
      <StateIcon state={state} />
      <div class="row-text">
        <p class="row-title">
          {href === undefined ? (
            <strong>{title}</strong>
          ) : (
            <a class="row-link" href={href}>
              {title}
            </a>
          )}{" "}
          {subtitle && <small>{subtitle}</small>} {badges}
        </p>
        {children}
      </div>
      {aside && <div class="row-aside">{aside}</div>}
    </li>
  );
}
