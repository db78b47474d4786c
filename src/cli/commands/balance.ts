import type { CommandSpec } from "../command.js";

const url = { flags: "--url <url>", summary: "the cluster agent's address", setting: "cluster_agent.url" } as const;

export const balanceCommands: readonly CommandSpec[] = [
  {
    usage: "clusterchecks rebalance",
    summary: "even out the runners' load now",
    options: [{ flags: "-f, --force", summary: "move checks even for a small gain" }, url],
    load: async () => (await import("../actions/balance.js")).rebalance,
  },
  {
    usage: "clusterchecks isolate",
    summary: "give one check its runner to itself, until undone",
    options: [
      { flags: "--checkID <id>", summary: 'the ID that "muster clusterchecks" shows' },
      { flags: "--undo", summary: "let that runner take other checks again" },
      url,
    ],
    load: async () => (await import("../actions/balance.js")).isolate,
  },
  {
    usage: "clusterchecks drain <runner>",
    summary: "move every check off a runner and give it no more, until undone",
    options: [{ flags: "--undo", summary: "let it take checks again" }, url],
    load: async () => (await import("../actions/balance.js")).drain,
  },
];
