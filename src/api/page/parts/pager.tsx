import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import { type Address, setParams } from "../lib/address.js";
import { number } from "../lib/format.js";
import { Button } from "./button.js";

export const pageSize = 50;

export function offsetOf({ page }: Address["params"]): number {
  return /^[1-9]\d{0,3}$/.test(page ?? "") ? (Number(page) - 1) * pageSize : 0;
}

export function Pager({ params, total }: { readonly params: Address["params"]; readonly total: number }): VNode | null {
  const offset = offsetOf(params);
  const isPastEnd = offset > 0 && offset >= total;
  useEffect(() => {
    if (isPastEnd) setParams({}, "replace");
  }, [isPastEnd]);
  if (total <= pageSize) return null;
  const turn = (step: number): void => {
    const page = offset / pageSize + 1 + step;
    setParams({ page: page === 1 ? "" : page });
    scrollTo(0, 0);
  };
  return (
    <nav class="pager" aria-label="Pages">
      <p aria-live="polite">
        {number(offset + 1)} to {number(Math.min(offset + pageSize, total))} of {number(total)}
      </p>
      <Button isOff={offset === 0} onPress={() => turn(-1)}>
        Previous
      </Button>
      <Button isOff={offset + pageSize >= total} onPress={() => turn(1)}>
        Next
      </Button>
    </nav>
  );
}
