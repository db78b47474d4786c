import type { CommandSpec } from "../command.js";

const common = [
  { flags: "--url <url>", summary: "the cluster agent's address", setting: "cluster_agent.url" },
  { flags: "--json", summary: "print JSON" },
] as const;
const targeted = [{ flags: "--all", summary: "apply it to every check that matches" }, ...common] as const;
const signed = [
  { flags: "-m, --comment <text>", summary: "why" },
  { flags: "--author <name>", summary: "who (default: your user name)" },
] as const;
const changes = (): Promise<typeof import("../actions/alerts-change.js")> => import("../actions/alerts-change.js");

export const alertCommands: readonly CommandSpec[] = [
  {
    usage: "alerts [check]",
    summary: "list problems, downtime and reactions, or show the state of a check",
    options: common,
    load: async () => (await import("../actions/alerts.js")).alerts,
  },
  {
    usage: "alerts recheck <check>",
    summary: "run a check now",
    options: targeted,
    load: async () => (await changes()).recheck,
  },
  {
    usage: "alerts set <check> <state>",
    summary: "set a hard state, until the next result",
    options: [{ flags: "--output <text>", summary: "the text that goes with it" }, ...targeted],
    load: async () => (await changes()).setState,
  },
  {
    usage: "alerts ack <check>",
    summary: "acknowledge a problem, which stops its reminders",
    options: [...signed, { flags: "--sticky", summary: "last until OK, not until the state changes" }, ...targeted],
    load: async () => (await changes()).acknowledge,
  },
  {
    usage: "alerts unack <check>",
    summary: "take an acknowledgement back",
    options: targeted,
    load: async () => (await changes()).unacknowledge,
  },
  {
    usage: "alerts downtime <check> [duration]",
    summary: "hold a check's reactions for a time, such as 2h",
    options: [
      { flags: "--start <time>", summary: "when it starts, such as 2030-01-31T22:00Z (default: now)" },
      { flags: "--end <time>", summary: "when it ends, in place of a duration" },
      { flags: "--flexible <duration>", summary: "last this long from the first problem between start and end" },
      ...signed,
      ...targeted,
    ],
    load: async () => (await changes()).scheduleDowntime,
  },
  {
    usage: "alerts cancel-downtime <check> [id]",
    summary: "cancel one downtime of a check, or all of them",
    options: targeted,
    load: async () => (await changes()).cancelDowntime,
  },
];
