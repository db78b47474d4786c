import type { ComponentChildren, VNode } from "preact";
import { Icon, type IconName } from "./icon.js";

interface Props {
  readonly children?: ComponentChildren;
  readonly icon?: IconName;
  /** The name of a button that shows only its icon. */
  readonly label?: string;
  readonly look?: "primary" | "plain" | "quiet";
  /** It ignores presses. A button that is really disabled would lose the focus. */
  readonly isOff?: boolean;
  /** Without it, the button submits its form. */
  readonly onPress?: () => unknown;
}

export function Button({ children, icon, label, look = "plain", isOff = false, onPress }: Props): VNode {
  return (
    <button
      type={onPress ? "button" : "submit"}
      class={`button ${look}`}
      aria-disabled={isOff}
      aria-label={label}
      title={label}
      onClick={(event) => (isOff ? event.preventDefault() : onPress?.())}
    >
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}
