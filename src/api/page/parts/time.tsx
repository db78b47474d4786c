import type { VNode } from "preact";
import { duration } from "../lib/format.js";
import { useSession } from "../lib/session.js";

/** How long ago something began. Pointing at it gives the date and the time. */
export function Since({ atMs }: { readonly atMs: number }): VNode {
  const date = new Date(atMs);
  return (
    <time dateTime={date.toISOString()} title={date.toLocaleString("en-GB", { timeZoneName: "short" })}>
      {duration(useSession().nowMs - atMs)}
    </time>
  );
}

export function Ago({ atMs }: { readonly atMs: number }): VNode {
  return (
    <>
      <Since atMs={atMs} /> ago
    </>
  );
}
