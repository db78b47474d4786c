import type { VNode } from "preact";
import type { Address } from "../lib/address.js";
import { Empty } from "./loaded.js";
import { offsetOf, Pager, pageSize } from "./pager.js";

interface Props<T> {
  readonly params: Address["params"];
  readonly items: readonly T[];
  readonly row: (item: T, index: number) => VNode;
  /** What to say when there are no items, unless a search is the cause. */
  readonly empty: readonly [title: string, detail: string];
}

/** A list that the browser has whole, a page at a time. */
export function PagedRows<T>({ params, items, row, empty: [title, detail] }: Props<T>): VNode {
  if (items.length === 0) return params.q ? <Empty title="Nothing matches" /> : <Empty title={title}>{detail}</Empty>;
  const offset = offsetOf(params);
  return (
    <>
      <ul class="card rows">{items.slice(offset, offset + pageSize).map(row)}</ul>
      <Pager params={params} total={items.length} />
    </>
  );
}
