import type { VNode } from "preact";
import type { CheckDetail } from "../../checks/detail.js";
import { linkTo } from "../lib/address.js";
import { duration } from "../lib/format.js";
import { dotted, sourceName } from "../lib/title.js";
import { Card } from "../parts/card.js";
import { Fact, Tags } from "../parts/facts.js";

export function Details({ check }: { readonly check: CheckDetail }): VNode {
  const { runner, intervalMs, tags } = check;
  const notes = dotted(check.inPython && "In Python", check.isolated && "Isolated", check.why, check.remark);
  return (
    <Card title="Details">
      <dl class="facts">
        <Fact name="Runner">
          {runner ? <a href={linkTo("checks", { runner })}>{runner}</a> : "None"}
          {notes && <small>{notes}</small>}
        </Fact>
        <Fact name="Runs">
          {intervalMs === null ? "Never: its results are posted" : `Every ${duration(intervalMs)}`}
        </Fact>
        <Fact name="Source">{sourceName(check.source)}</Fact>
        <Fact name="Node">{check.node}</Fact>
        <Fact name="ID">
          <code>{check.id}</code>
        </Fact>
        <Fact name="Tags">{tags.length > 0 && <Tags tags={tags} />}</Fact>
      </dl>
    </Card>
  );
}
