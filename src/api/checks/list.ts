// Finds one page of the list of checks. The page polls it, so it works in slices and never sorts all checks.
import { namespaceOf } from "../../alerting/subject.js";
import type { Check } from "../../integration/check.js";
import { matchesTags, type Selector } from "../../integration/selector.js";
import { Heap } from "../../runtime/heap.js";
import { Slices } from "../../runtime/loops.js";
import { type Caller, mayRead } from "../../transport/caller.js";
import { type RowState, rowStateOf, rowStates } from "../placement-rows.js";
import { type CheckRow, checkRowOf, type ListSources, teamOf } from "./rows.js";
import { searchTest } from "./search.js";

export const stateFilters = [...rowStates, "failing", "downtime"] as const;
export const groupings = ["team", "namespace"] as const;

export interface ListQuery {
  readonly search: string;
  readonly match: Selector;
  /** `failing` stands for three states, and `downtime` for any check that has one, now or later. Empty for any. */
  readonly state: (typeof stateFilters)[number] | "";
  /** Empty for any. */
  readonly runner: string;
  readonly group: (typeof groupings)[number] | "";
  readonly offset: number;
  readonly limit: number;
}

export type Counts = Record<RowState, number>;

/** The checks of one group that need attention, or those that do not. */
export interface Section {
  /** A selector for the group, such as `team=shop`. It is empty for the checks that are in none. */
  readonly group: string;
  readonly needsAttention: boolean;
  /** Of the whole section, on every page. */
  readonly counts: Counts;
  /** How many of `placements` belong to it. They follow those of the sections before it. */
  readonly listed: number;
}

export interface ListReply {
  readonly placements: readonly CheckRow[];
  readonly sections: readonly Section[];
  /** How many match the query. */
  readonly total: number;
  /** How many checks the caller may see, whatever the query. */
  readonly checks: number;
  /** Of those that the selector picks, whatever the rest of the query. */
  readonly counts: Counts;
  /** Of those that match the query in all but their state. */
  readonly matched: Counts;
  /** How many of those fail, and are acknowledged or in downtime. */
  readonly silenced: number;
}

/** Which checks a page of the list has. */
export interface ListPage extends Omit<ListReply, "placements" | "sections"> {
  readonly sections: readonly (Omit<Section, "listed"> & { readonly checks: readonly Check[] })[];
}

interface Hit {
  /** By state, and then by whether someone is already on it. The lowest comes first. */
  readonly rank: number;
  readonly check: Check;
}

/** The best hits of a section. No page can show more of it than `offset + limit`, so the others are dropped. */
class SectionHits {
  readonly counts = noCounts();
  readonly worstOnTop = new Heap<Hit>((a, b) => comesBefore(b, a));
  size = 0;
  bestRank = Infinity;

  constructor(
    readonly group: string,
    readonly needsAttention: boolean,
  ) {}

  add(hit: Hit, state: RowState, kept: number): void {
    this.counts[state]++;
    this.bestRank = Math.min(this.bestRank, hit.rank);
    if (++this.size > kept) {
      const worst = this.worstOnTop.top;
      if (worst === undefined || comesBefore(worst, hit)) return;
      this.worstOnTop.delete(worst);
    }
    this.worstOnTop.put(hit);
  }

  /** The hits from `start` up to `end`, in order. It uses up the heap. */
  async take(start: number, end: number, kept: number, slices: Slices): Promise<Hit[]> {
    const hits: Hit[] = [];
    for (let index = Math.min(this.size, kept) - 1; index >= start; index--) {
      const hit = this.worstOnTop.top as Hit;
      this.worstOnTop.delete(hit);
      if (index < end) hits.push(hit);
      if (slices.isOver) await slices.next();
    }
    return hits.reverse();
  }
}

const firstCalmRank = 2 * rowStates.indexOf("pending");
const isFailing = (state: RowState): boolean => state === "critical" || state === "warning" || state === "unknown";
const noCounts = (): Counts => Object.fromEntries(rowStates.map((name) => [name, 0])) as Counts;
const comesBefore = (a: Hit, b: Hit): boolean =>
  a.rank === b.rank ? a.check.identity < b.check.identity : a.rank < b.rank;

/** What needs attention comes first, and there the group with the worst state. The calm groups go by name. */
export async function findPage(sources: ListSources, query: ListQuery, caller: Caller): Promise<ListPage> {
  const { offset, limit } = query;
  const slices = new Slices(5);
  const { found, ...figures } = await scan(sources, query, caller, slices);
  const sections: ListPage["sections"][number][] = [];
  let total = 0;
  for (const hits of found.sort(sectionOrder)) {
    const [start, end] = [Math.max(offset - total, 0), Math.min(offset + limit - total, hits.size)];
    total += hits.size;
    if (start >= end) continue;
    const taken = await hits.take(start, end, offset + limit, slices);
    const { group, needsAttention, counts } = hits;
    sections.push({ group, needsAttention, counts, checks: taken.map(({ check }) => check) });
  }
  return { sections, total, ...figures };
}

/** The rows are as of now, however old the page is. A check that has gone since is left out. */
export function replyOf(page: ListPage, sources: ListSources): ListReply {
  const placements: CheckRow[] = [];
  const sections = page.sections.map(({ checks, ...section }) => {
    const present = checks.flatMap(({ digest }) => sources.view.placement(digest) ?? []);
    placements.push(...present.map((placement) => checkRowOf(placement, sources)));
    return { ...section, listed: present.length };
  });
  return { ...page, placements, sections };
}

async function scan(
  sources: ListSources,
  query: ListQuery,
  caller: Caller,
  slices: Slices,
): Promise<Pick<ListReply, "checks" | "counts" | "matched" | "silenced"> & { found: SectionHits[] }> {
  const { search, match, runner, group: grouping, offset, limit } = query;
  const hasWords = searchTest(search, sources);
  const [counts, matched] = [noCounts(), noCounts()];
  const [urgent, calm] = [new Map<string, SectionHits>(), new Map<string, SectionHits>()];
  let [seen, checks, silenced] = [0, 0, 0];
  let mustPause = false;
  const isReadable = (check: Check): boolean => caller.reads === "all" || mayRead(caller, namespaceOf(check));
  const isPicked = (check: Check): boolean => match.length === 0 || matchesTags(match, sources.tagsOf(check));
  // A placement costs more than a selector's test, so it is made only for the checks that are picked. One more is let
  // through when a slice is over, since the loop could not pause otherwise.
  const isWanted = (check: Check): boolean => {
    mustPause = ++seen % 50 === 0 && slices.isOver;
    if (!isReadable(check)) return mustPause;
    checks++;
    return mustPause || isPicked(check);
  };
  for (const placement of sources.view.placements(isWanted)) {
    const { check } = placement;
    if (mustPause) await slices.next();
    if (!isReadable(check) || !isPicked(check)) continue;
    const alert = sources.stateOf(check.identity);
    const state = rowStateOf(placement, alert);
    counts[state]++;
    if ((runner !== "" && placement.runner !== runner) || !hasWords(placement)) continue;
    matched[state]++;
    const isSilenced =
      isFailing(state) && Boolean(alert?.acknowledgement ?? alert?.downtimes.some(({ inEffect }) => inEffect));
    if (isSilenced) silenced++;
    if (!passes(query.state, state, check, sources)) continue;
    const rank = 2 * rowStates.indexOf(state) + Number(isSilenced);
    const [sections, group] = [rank < firstCalmRank ? urgent : calm, groupOf(check, grouping, sources)];
    if (!sections.has(group)) sections.set(group, new SectionHits(group, sections === urgent));
    sections.get(group)?.add({ rank, check }, state, offset + limit);
  }
  return { found: [...urgent.values(), ...calm.values()], checks, counts, matched, silenced };
}

function passes(filter: ListQuery["state"], state: RowState, check: Check, sources: ListSources): boolean {
  if (filter === "downtime") return sources.downtimesOf(check).length > 0;
  return filter === "failing" ? isFailing(state) : filter === "" || filter === state;
}

/** A check with no team goes by its namespace. */
function groupOf(check: Check, by: ListQuery["group"], sources: ListSources): string {
  if (by === "") return "";
  const team = by === "team" ? teamOf(check, sources) : "";
  if (team !== "") return `team=${team}`;
  const namespace = namespaceOf(check);
  return namespace && `kube_namespace=${namespace}`;
}

function sectionOrder(a: SectionHits, b: SectionHits): number {
  const urgency = ({ bestRank }: SectionHits): number => Math.min(bestRank, firstCalmRank);
  const place = ({ group }: SectionHits): number => (group.startsWith("team=") ? 0 : group === "" ? 2 : 1);
  return urgency(a) - urgency(b) || place(a) - place(b) || (a.group < b.group ? -1 : 1);
}
