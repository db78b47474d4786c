import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { linkTo } from "../lib/address.js";
import { focusView } from "../lib/focus.js";
import { number } from "../lib/format.js";
import { useSession } from "../lib/session.js";
import { Button } from "../parts/button.js";
import { Logo } from "../parts/icon.js";
import { ThemeButton } from "./theme-button.js";
import { viewsFor } from "./views.js";

interface Props {
  readonly current: string;
  readonly isStale: boolean;
  readonly signOut: () => void;
}

export function TopBar({ current, isStale, signOut }: Props): VNode {
  const { caller, summary } = useSession();
  const nav = useRef<HTMLElement>(null);
  // On a phone the tabs scroll sideways.
  useEffect(() => {
    const tab = nav.current?.querySelector<HTMLElement>("[aria-current]");
    nav.current?.scrollTo({ left: (tab?.offsetLeft ?? 0) - 120 });
  }, [current]);
  const problems = summary?.problems ?? 0;
  return (
    <header class="top-bar">
      <button type="button" class="skip button primary" onClick={focusView}>
        Skip to content
      </button>
      <a class="brand" href={linkTo("checks")}>
        <Logo />
        Muster
      </a>
      <nav ref={nav} aria-label="Views">
        {viewsFor(caller).map(({ name, label }) => (
          <a key={name} href={linkTo(name)} aria-current={name === current ? "page" : undefined}>
            {label}
            {name === "problems" && problems > 0 && <span class="badge warning">{number(problems)}</span>}
          </a>
        ))}
      </nav>
      <div class="account">
        <span class={`live ${isStale ? "warning" : "ok"}`}>{isStale ? "Stale" : "Live"}</span>
        <span class="user" title={caller.name}>
          {caller.name || caller.kind}
        </span>
        <ThemeButton />
        <Button look="quiet" icon="signOut" label="Sign out" onPress={signOut} />
      </div>
    </header>
  );
}
