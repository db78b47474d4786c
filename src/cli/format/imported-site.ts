import type { ImportedSite } from "../../migration/nagios/import.js";
import type { Note } from "../../migration/nagios/notes.js";
import { indent, oneLine } from "../terminal.js";
import { formatSections, wrap } from "./imported.js";

/** With `mostPlaces`, a note that is about more places than that only counts the rest. */
export function formatSiteReport({ counts, notCarried, warnings }: ImportedSite, mostPlaces = Infinity): string {
  const format = ({ message, places }: Note): string[] => {
    const rest = places.length > mostPlaces ? [`and ${places.length - mostPlaces} more`] : [];
    const where = [...places.slice(0, mostPlaces).map(oneLine), ...rest].join(", ");
    return [...wrap(oneLine(message).split(" ")), indent(wrap(where.split(" ")).join("\n"))];
  };
  const totals = [
    `Hosts: ${counts.hosts}, of which ${counts.hostChecks} with a host check`,
    `Services: ${counts.services}${counts.servicesLeftOut > 0 ? `, and ${counts.servicesLeftOut} LEFT OUT` : ""}`,
    `Instances in conf.d that give all those checks: ${counts.instances}`,
  ];
  return formatSections({
    "Carried over:": totals,
    "Not carried over:": notCarried.flatMap(format),
    "Look these over:": warnings.flatMap(format),
  });
}
