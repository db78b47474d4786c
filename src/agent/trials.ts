import { readNamedPeriods, withPeriods } from "../alerting/named-periods.js";
import { type NamedCommand, tryRoutes } from "../api/routes/try.js";
import type { DispatchView } from "../clusterchecks/view.js";
import type { CheckCatalog } from "../collector/catalog.js";
import type { Route } from "../transport/route.js";
import type { AgentContext } from "./context.js";
import { tenantPolicy } from "./tenancy.js";

/** The file of commands is read at each use, so edits take effect; and once now, so that a fault in it shows at once. */
export async function createTryRoutes(
  context: AgentContext,
  catalog: CheckCatalog,
  view: DispatchView,
): Promise<Route[]> {
  const path = context.settings.try_commands_path;
  const commands = async (): Promise<ReadonlyMap<string, NamedCommand>> =>
    path === "" ? new Map() : (await import("./named-commands.js")).readNamedCommands(path);
  await commands();
  const policy = tenantPolicy(context, (name) => catalog.schema(name));
  const periods = readNamedPeriods(context.settings.periods);
  return tryRoutes({
    catalog,
    view,
    commands,
    withPeriods: (instance) => withPeriods(instance, periods),
    refusals: (check) => policy.refusals(check),
  });
}
