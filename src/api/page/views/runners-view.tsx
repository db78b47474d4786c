import type { VNode } from "preact";
import type { Move, RunnerView } from "../../../clusterchecks/view.js";
import { type Address, linkTo } from "../lib/address.js";
import { counted, duration } from "../lib/format.js";
import { searchAmong } from "../lib/search-text.js";
import { dotted } from "../lib/title.js";
import { useData } from "../lib/use-data.js";
import { Badge } from "../parts/badge.js";
import { Card } from "../parts/card.js";
import { Heading } from "../parts/heading.js";
import { Empty, Loaded } from "../parts/loaded.js";
import { Moves } from "../parts/moves.js";
import { PagedRows } from "../parts/paged-rows.js";
import { Row } from "../parts/row.js";
import { SearchBox } from "../parts/search-box.js";

const shownMoves = 10;
const states = { silent: "critical", draining: "waiting", ready: "ok" } as const;

export function RunnersView({ params }: Address): VNode {
  const { q = "" } = params;
  const list = useData<{ runners: readonly RunnerView[] }>("runners");
  const recent = useData<{ moves: readonly Move[] }>("moves");
  const runners = list.value?.runners ?? [];
  const ready = runners.filter(({ state }) => state === "ready");
  const worstFirst = [...runners.filter(({ state }) => state !== "ready"), ...ready];
  const { found, fault } = searchAmong(worstFirst, q, (runner) => ({
    texts: [runner.id, describe(runner)],
    labels: runner.labels ?? {},
  }));
  // Until runs have been timed, the bars compare numbers of checks.
  const isTimed = runners.some(({ load }) => load > 0);
  const weightOf = (runner: RunnerView): number => (isTimed ? runner.load : runner.checkCount);
  const heaviest = Math.max(0, ...runners.map(weightOf)) || 1;
  return (
    <>
      <Heading
        title="Runners"
        detail={
          list.value && `${ready.length} of ${counted(runners.length, "runner")} ready. Load is run time over interval.`
        }
      />
      <div class="columns">
        <div>
          <div class="filters">
            <SearchBox
              label="Search runners"
              placeholder="Search by name or node, or by a selector of labels"
              value={q}
            />
          </div>
          {fault && <p class="notice">{fault}</p>}
          <Loaded data={list}>
            {() => (
              <PagedRows
                params={params}
                items={found}
                row={(runner) => <RunnerItem key={runner.id} runner={runner} share={weightOf(runner) / heaviest} />}
                empty={["No runners", 'Start one with "muster runner", or point a Datadog Agent at Muster.']}
              />
            )}
          </Loaded>
        </div>
        <div>
          <Card title="Recent moves">
            <Loaded data={recent}>
              {({ moves }) =>
                moves.length === 0 ? (
                  <Empty title="Nothing has moved" />
                ) : (
                  <Moves moves={moves.slice(0, shownMoves)} namesChecks />
                )
              }
            </Loaded>
          </Card>
        </div>
      </div>
    </>
  );
}

function describe({ kind, nodeName, labels = {} }: RunnerView): string {
  const pairs = Object.entries(labels).map(([key, value]) => `${key}=${value}`);
  return dotted(kind === "stock" && "Datadog Agent", nodeName && `node ${nodeName}`, ...pairs);
}

function RunnerItem({ runner, share }: { readonly runner: RunnerView; readonly share: number }): VNode {
  const { id, state, checkCount, load, reserved, keyRefused, lastSeenAgoMs } = runner;
  return (
    <Row
      state={states[state]}
      title={id}
      href={linkTo("checks", { runner: id })}
      subtitle={describe(runner)}
      badges={
        <>
          {state === "silent" && <Badge tone="critical">silent for {duration(lastSeenAgoMs)}</Badge>}
          {state === "draining" && <Badge tone="waiting">draining</Badge>}
          {reserved && <Badge>reserved</Badge>}
          {keyRefused && <Badge tone="warning">Datadog refuses its key</Badge>}
        </>
      }
      aside={
        <>
          <div class="meter" aria-hidden="true">
            <i style={{ width: `${100 * share}%` }} />
          </div>
          <p class="row-state">
            <strong>{counted(checkCount, "check")}</strong> <span>load {load.toFixed(2)}</span>
          </p>
        </>
      }
    />
  );
}
