import type { VNode } from "preact";
import type { ProblemsReply } from "../../routes/status.js";
import type { Address } from "../lib/address.js";
import { number } from "../lib/format.js";
import { hasWords } from "../lib/search-text.js";
import { sourceName } from "../lib/title.js";
import { useData } from "../lib/use-data.js";
import { Badge } from "../parts/badge.js";
import { Heading } from "../parts/heading.js";
import { Loaded } from "../parts/loaded.js";
import { PagedRows } from "../parts/paged-rows.js";
import { Row } from "../parts/row.js";
import { SearchBox } from "../parts/search-box.js";

export function ProblemsView({ params }: Address): VNode {
  const { q = "" } = params;
  const list = useData<ProblemsReply>("problems", 5000);
  const { problems = [], total = 0 } = list.value ?? {};
  const cut = total > problems.length ? ` "muster configcheck" lists all ${number(total)}.` : "";
  return (
    <>
      <Heading
        title="Problems"
        detail={`Mistakes in configs, and sources that cannot be read. Each goes away once it is mended.${cut}`}
      />
      <div class="filters">
        <SearchBox label="Search problems" placeholder="Search by source or text" value={q} />
      </div>
      <Loaded data={list}>
        {() => (
          <PagedRows
            params={params}
            items={problems.filter(({ source, message }) => hasWords(q, [sourceName(source), message]))}
            row={({ severity, source, message }, index) => {
              const state = severity === "error" ? "critical" : "warning";
              return (
                <Row
                  key={index}
                  state={state}
                  title={sourceName(source)}
                  badges={<Badge tone={state}>{severity}</Badge>}
                >
                  <p>{message}</p>
                </Row>
              );
            }}
            empty={["No problems", "Every source was read, and every config can run."]}
          />
        )}
      </Loaded>
    </>
  );
}
