import type { ComponentChildren, VNode } from "preact";
import { linkTo } from "../lib/address.js";
import { searchForTag } from "../lib/search-text.js";

/** One entry of a `<dl class="facts">`. It is left out when there is nothing to say. */
export function Fact({
  name,
  children,
}: {
  readonly name: string;
  readonly children: ComponentChildren;
}): VNode | null {
  if (!children) return null;
  return (
    <div>
      <dt>{name}</dt>
      <dd>{children}</dd>
    </div>
  );
}

/** Each leads to the checks that have it. */
export function Tags({ tags }: { readonly tags: readonly string[] }): VNode {
  return (
    <span class="tags">
      {tags.map((tag) => (
        <a key={tag} href={linkTo("checks", { q: searchForTag(tag) })}>
          {tag}
        </a>
      ))}
    </span>
  );
}
