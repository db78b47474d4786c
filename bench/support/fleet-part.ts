import { Fleet } from "./runners.js";

/** Some of the simulated runners, for `apart`. Nothing paces their search for a leader. */
export default async function startFleetPart(
  server: Fleet["server"],
  prefix: string,
  { runners, checks }: { runners: number; checks: number },
) {
  const fleet = new Fleet(server, prefix);
  await fleet.join(runners, checks);
  fleet.searches.concurrency = Infinity;
  return {
    turnTo(next: Fleet["server"]): void {
      fleet.server = next;
    },
    untilHolding: () => fleet.untilHolding(checks),
  };
}
