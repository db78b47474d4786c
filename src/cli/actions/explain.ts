import type { Explanation } from "../../api/routes/discovery.js";
import { askEveryone, withFailure } from "../ask.js";
import type { CommandAction } from "../command.js";
import { formatExplanation, formatUnknown, knowsTarget } from "../format/explanation.js";

export const explain: CommandAction = async (invocation) => {
  const { args, flags, print } = invocation;
  const path = `/muster/v1/explain?target=${encodeURIComponent(args[0] ?? "")}`;
  const { agent, failure, local } = await askEveryone<Explanation>(invocation, path);
  const all = agent === undefined ? local : [agent, ...local];
  const known = all.filter(knowsTarget);
  if (flags.json) print(JSON.stringify({ explanations: known.length > 0 ? known : all }));
  else print(known.length > 0 ? known.map(formatExplanation).join("\n\n") : withFailure(formatUnknown(all), failure));
  return known.length > 0 ? 0 : 1;
};
