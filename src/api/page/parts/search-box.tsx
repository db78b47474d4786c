import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { setParams } from "../lib/address.js";
import { Icon } from "./icon.js";

const typingPauseMs = 150;

interface Props {
  readonly label: string;
  readonly placeholder: string;
  /** The parameter `q` of the address, which follows what is typed. */
  readonly value: string;
}

export function SearchBox({ label, placeholder, value }: Props): VNode {
  const input = useRef<HTMLInputElement>(null);
  const typing = useRef({ timer: 0, sent: "" });
  useEffect(() => {
    // The address lags behind the keys, so it replaces the text only when a link or the Back button changed it.
    if (input.current && value !== typing.current.sent) input.current.value = value;
    typing.current.sent = value;
  }, [value]);
  useEffect(() => () => window.clearTimeout(typing.current.timer), []);
  const send = (text: string): void => {
    window.clearTimeout(typing.current.timer);
    typing.current.timer = window.setTimeout(() => {
      typing.current.sent = text;
      setParams({ q: text }, "replace");
    }, typingPauseMs);
  };
  return (
    <label class="search">
      <Icon name="search" />
      <input
        ref={input}
        type="search"
        aria-label={label}
        placeholder={placeholder}
        spellcheck={false}
        autocapitalize="off"
        onInput={({ currentTarget }) => send(currentTarget.value)}
        onKeyDown={leaveOnArrowDown}
      />
      <kbd>/</kbd>
    </label>
  );
}

function leaveOnArrowDown(event: KeyboardEvent): void {
  if (event.key !== "ArrowDown") return;
  event.preventDefault();
  document.querySelector<HTMLElement>(".row-link")?.focus();
}
