// The part of the address after `#` says what the page shows. It never reaches a server, and survives signing in.
import { useEffect, useState } from "preact/hooks";
import { type Params, withQuery } from "./api.js";

/** As in `#/VIEW/ID?PARAMS`. */
export interface Address {
  readonly view: string;
  readonly id: string;
  readonly params: Readonly<Record<string, string | undefined>>;
}

export function linkTo(view: string, params: Params = {}): string {
  return withQuery(`#/${view}`, params);
}

export function linkToOne(view: "checks" | "incidents", id: string): string {
  return `#/${view}/${encodeURIComponent(id)}`;
}

function currentAddress(): Address {
  const [, view, id = "", query] = /^#?\/?([^/?]*)\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  // Unlike `decodeURIComponent`, this does not throw on an address that was cut short.
  const decoded = new URLSearchParams(`id=${id}`).get("id") ?? "";
  return { view: view || "checks", id: decoded, params: Object.fromEntries(new URLSearchParams(query)) };
}

export function useAddress(): Address {
  const [address, setAddress] = useState(currentAddress);
  useEffect(() => {
    const follow = (): void => setAddress(currentAddress());
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  return address;
}

/** Changes the view's filters, and goes to its first page. With `replace` it adds no step for the Back button. */
export function setParams(changes: Params, how: "assign" | "replace" = "assign"): void {
  const { view, params } = currentAddress();
  location[how](linkTo(view, { ...params, page: "", ...changes }));
}
