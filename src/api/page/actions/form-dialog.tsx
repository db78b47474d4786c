import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { type Toast, useSession } from "../lib/session.js";
import { Button } from "../parts/button.js";
import { useAction } from "./use-action.js";

const authorKey = "muster-author";

interface Props {
  readonly title: string;
  readonly detail: string;
  readonly submitLabel: string;
  /** Gets the named fields of the form, of which `author` and `comment` are always there. */
  readonly send: (fields: Readonly<Record<string, string>> & { author: string; comment: string }) => Promise<Toast>;
  /** The first fields. */
  readonly children?: ComponentChildren;
  /** The last fields, which are seldom changed. */
  readonly options?: ComponentChildren;
}

/** Asks why and by whom before a change. If the change is refused, it stays open with the reason. */
export function FormDialog({ title, detail, submitLabel, send, children, options }: Props): VNode {
  const { caller, showDialog } = useSession();
  const [fault, setFault] = useState("");
  const { run, isBusy } = useAction(setFault);
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current?.showModal(), []);

  const submit = async (event: SubmitEvent): Promise<void> => {
    event.preventDefault();
    const fields = { author: "", comment: "", ...Object.fromEntries(new FormData(event.target as HTMLFormElement)) };
    if (fields.author !== "") localStorage.setItem(authorKey, fields.author);
    if (await run(() => send(fields))) dialog.current?.close();
  };
  return (
    <dialog ref={dialog} aria-labelledby="dialog-title" onClose={() => showDialog(undefined)}>
      <form class="form" onSubmit={submit}>
        <div>
          <h2 id="dialog-title">{title}</h2>
          <p class="hint">{detail}</p>
        </div>
        {children}
        <label class="field">
          Reason
          <input name="comment" maxLength={500} autocomplete="off" />
        </label>
        {/* The cluster agent records a person's own name. A shared token says nothing about its holder. */}
        {caller.kind !== "person" && (
          <label class="field">
            Your name
            <input name="author" maxLength={100} defaultValue={localStorage.getItem(authorKey) ?? ""} />
          </label>
        )}
        {options}
        {fault && (
          <p class="fault" role="alert">
            {fault}
          </p>
        )}
        <div class="buttons">
          <Button onPress={() => dialog.current?.close()}>Cancel</Button>
          <Button look="primary" isOff={isBusy}>
            {submitLabel}
          </Button>
        </div>
      </form>
    </dialog>
  );
}
