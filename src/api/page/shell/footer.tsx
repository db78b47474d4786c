import type { VNode } from "preact";
import { useSession } from "../lib/session.js";

const phases = {
  starting: "is reading its sources",
  follower: "knows of no leader",
  warmup: "is waiting for runners",
  leading: "leads",
};

export function Footer(): VNode {
  const { summary } = useSession();
  return (
    <footer>
      <p>{summary && `Muster ${summary.version} · ${summary.replica} ${phases[summary.phase]}`}</p>
      <p class="keys">
        <kbd>/</kbd> search <kbd>j</kbd> <kbd>k</kbd> next and previous <kbd>Enter</kbd> open
      </p>
    </footer>
  );
}
