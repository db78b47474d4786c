import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { CallerReply } from "../../routes/caller.js";
import type { Summary } from "../../routes/status.js";
import { useAddress } from "../lib/address.js";
import { focusView } from "../lib/focus.js";
import { SessionContext, type Toast } from "../lib/session.js";
import { useData } from "../lib/use-data.js";
import { Button } from "../parts/button.js";
import { Loaded } from "../parts/loaded.js";
import { Banner } from "./banner.js";
import { Footer } from "./footer.js";
import { Toasts } from "./toasts.js";
import { TopBar } from "./top-bar.js";
import { View } from "./views.js";

/** What stands around every view, once someone has signed in. */
export function Shell({ signOut }: { readonly signOut: (message?: string) => void }): VNode {
  const address = useAddress();
  const caller = useData<CallerReply>("caller", 60_000);
  // This poll tells whether the page is live, so it never slows down.
  const status = useData<Summary>("status", 2000, 2000);
  const [dialog, showDialog] = useState<VNode>();
  const [toast, showToast] = useState<Toast>();

  const isRefused = status.error?.refusesToken === true;
  useEffect(() => {
    if (isRefused) signOut("Your token is no longer accepted. Sign in again.");
  }, [isRefused]);
  const place = `${address.view}/${address.id}`;
  useEffect(() => {
    showDialog(undefined);
    focusView();
    scrollTo(0, 0);
  }, [place, caller.value === undefined]);

  if (caller.value === undefined) {
    return (
      <main>
        <Loaded data={caller}>{() => null}</Loaded>
        {caller.error && <Button onPress={() => signOut()}>Sign out</Button>}
      </main>
    );
  }
  const { value: summary, atMs = 0 } = status;
  const nowMs = Date.now() + (summary ? summary.nowMs - atMs : 0);
  const isStale = status.error !== undefined || status.isSlow === true;
  return (
    <SessionContext.Provider value={{ caller: caller.value, summary, nowMs, showDialog, showToast }}>
      <div class="top">
        <TopBar current={address.view} isStale={isStale} signOut={() => signOut()} />
        <Banner status={status} isStale={isStale} />
      </div>
      <main tabIndex={-1} class={isStale ? "stale" : ""}>
        <View key={place} address={address} />
      </main>
      <Footer />
      {dialog}
      <Toasts toast={toast} />
    </SessionContext.Provider>
  );
}
