import type { ComponentProps, VNode } from "preact";
import { Button } from "../parts/button.js";
import { type Action, useAction } from "./use-action.js";

/** A button for a change that needs no form. */
export function ActionButton({ action, ...rest }: ComponentProps<typeof Button> & { readonly action: Action }): VNode {
  const { run, isBusy } = useAction();
  return <Button {...rest} isOff={isBusy} onPress={() => run(action)} />;
}
