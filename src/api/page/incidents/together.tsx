import type { VNode } from "preact";
import type { Incident } from "../../../alerting/history/types.js";
import { linkToOne } from "../lib/address.js";
import { Badge } from "../parts/badge.js";
import { Card } from "../parts/card.js";

/** The incidents of a Service's other endpoints that share this one's notices. They may last longer than it. */
export function Together({ together }: Pick<Incident, "together">): VNode | null {
  if (together.length === 0) return null;
  return (
    <Card title="Endpoints that failed with it">
      <ul class="entries">
        {together.map(({ id, service, endMs }) => (
          <li key={id}>
            <a href={linkToOne("incidents", id)}>{service}</a>{" "}
            <Badge tone={endMs === null ? "critical" : "ok"}>{endMs === null ? "open" : "ended"}</Badge>
          </li>
        ))}
      </ul>
    </Card>
  );
}
