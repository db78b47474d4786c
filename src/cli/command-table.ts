// Every command and its flags. Each action is imported only when it runs, so that a quick command starts quickly.
import type { CommandSpec } from "./command.js";

const confd = { flags: "--confd <dir>", summary: "the folder of check files", setting: "confd_path" } as const;
const checksd = {
  flags: "--checksd <dir>",
  summary: "the folder of custom checks",
  setting: "additional_checksd",
} as const;
const url = { flags: "--url <url>", summary: "the cluster agent's address", setting: "cluster_agent.url" } as const;
const json = { flags: "--json", summary: "print JSON" } as const;
const kubeconfig = {
  flags: "--kubeconfig <file>",
  summary: "use the Kubernetes cluster of this file",
  setting: "kubernetes_kubeconfig_path",
} as const;
const manifests = {
  flags: "--manifests <path>",
  summary: "Kubernetes manifests: a file, a folder, or - for standard input (repeatable)",
  setting: "manifests",
  repeatable: true,
} as const;
const targeted = [{ flags: "--all", summary: "apply it to every check that matches" }, url, json] as const;
const signed = [
  { flags: "-m, --comment <text>", summary: "why" },
  { flags: "--author <name>", summary: "who (default: your user name)" },
] as const;

const alertChanges = (): Promise<typeof import("./actions/alerts-change.js")> => import("./actions/alerts-change.js");

export const commands: readonly CommandSpec[] = [
  {
    usage: "start",
    summary: "run the cluster agent",
    options: [
      confd,
      checksd,
      { flags: "--runners <n>", summary: "also run this many runners in the same process", setting: "runners" },
      { flags: "--port <port>", summary: "the HTTPS port", setting: "cluster_agent.cmd_port" },
      kubeconfig,
      manifests,
    ],
    load: async () => (await import("./actions/start.js")).start,
  },
  {
    usage: "runner",
    summary: "run the checks that a cluster agent hands out",
    options: [
      url,
      { flags: "--id <name>", summary: "this runner's name", setting: "clc_runner_id" },
      { flags: "--port <port>", summary: "serve /metrics over plain HTTP on this port", setting: "metrics_port" },
      { ...confd, summary: "also run the check files of this folder" },
      checksd,
      kubeconfig,
    ],
    load: async () => (await import("./actions/runner.js")).runner,
  },
  {
    usage: "clusterchecks",
    summary: "show where each check runs, and its last result",
    options: [
      { flags: "--check <name>", summary: "show only the instances of this check" },
      json,
      url,
      { flags: "-n, --no-color", summary: "accepted for Datadog's sake: there is no colour" },
    ],
    load: async () => (await import("./actions/clusterchecks.js")).clusterchecks,
  },
  {
    usage: "status",
    summary: "show the cluster agent's state, and the checks of the runners of this state folder",
    options: [json, url],
    load: async () => (await import("./actions/status.js")).status,
  },
  {
    usage: "explain <target>",
    summary: "tell why a Service (NAMESPACE/NAME), pod, host, file or check is or is not being checked",
    options: [json, url],
    load: async () => (await import("./actions/explain.js")).explain,
  },
  {
    usage: "configcheck",
    summary: "list loaded configs, unresolved templates and problems",
    options: [{ flags: "-v, --verbose", summary: "also print the unresolved templates in full" }, json, url],
    load: async () => (await import("./actions/configcheck.js")).configcheck,
  },
  {
    usage: "validate",
    summary: "read check files and manifests offline; exit 1 on an error",
    options: [confd, checksd, manifests, json],
    load: async () => (await import("./actions/validate.js")).validate,
  },
  {
    usage: "revoke",
    summary: "stop accepting runner tokens that have been replaced, even if runners still use them",
    options: [url],
    load: async () => (await import("./actions/revoke.js")).revoke,
  },
  {
    usage: "flare",
    summary: "write a diagnostic archive, with secrets masked",
    options: [
      {
        flags: "-o, --output <file>",
        summary: "the archive to write, or - for standard output (default: muster-flare-<time>.zip)",
      },
      url,
    ],
    load: async () => (await import("./actions/flare.js")).flare,
  },
  {
    usage: "clusterchecks rebalance",
    summary: "even out the runners' load now",
    options: [{ flags: "-f, --force", summary: "move checks even for a small gain" }, url],
    load: async () => (await import("./actions/balance.js")).rebalance,
  },
  {
    usage: "clusterchecks isolate",
    summary: "give one check its runner to itself, until undone",
    options: [
      { flags: "--checkID <id>", summary: 'the ID that "muster clusterchecks" shows' },
      { flags: "--undo", summary: "let that runner take other checks again" },
      url,
    ],
    load: async () => (await import("./actions/balance.js")).isolate,
  },
  {
    usage: "clusterchecks drain <runner>",
    summary: "move every check off a runner and give it no more, until undone",
    options: [{ flags: "--undo", summary: "let it take checks again" }, url],
    load: async () => (await import("./actions/balance.js")).drain,
  },
  {
    usage: "check <name>",
    summary: "run a check's instances now, and print what they submit; exit 1 if a run fails",
    options: [
      confd,
      checksd,
      { ...kubeconfig, summary: "read k8s_secret@ handles from the cluster of this file" },
      { flags: "--instance <name>", summary: "run only the instance with this name or ID" },
      { flags: "-r, --check-rate", summary: "run twice, a second apart, so that rates have a value" },
      json,
      { flags: "--nagios", summary: "print a Nagios plugin's output, and exit with the state" },
    ],
    // Nagios would take the usual exit code of an error, 1, for WARNING.
    misuseExitCode: (argv) => (argv.includes("--nagios") ? 3 : 1),
    load: async () => (await import("./actions/check.js")).check,
  },
  {
    usage: "create <name>",
    summary: "write a new check, its config and its test",
    options: [confd, checksd, { flags: "--dry-run", summary: "print the files, and write nothing" }],
    load: async () => (await import("./actions/create.js")).create,
  },
  {
    usage: "alerts [check]",
    summary: "list problems, downtime and reactions, or show the state of a check",
    options: [url, json],
    load: async () => (await import("./actions/alerts.js")).alerts,
  },
  {
    usage: "alerts recheck <check>",
    summary: "run a check now",
    options: targeted,
    load: async () => (await alertChanges()).recheck,
  },
  {
    usage: "alerts set <check> <state>",
    summary: "set a hard state, until the next result",
    options: [{ flags: "--output <text>", summary: "the text that goes with it" }, ...targeted],
    load: async () => (await alertChanges()).setState,
  },
  {
    usage: "alerts ack <check>",
    summary: "acknowledge a problem, which stops its reminders",
    options: [...signed, { flags: "--sticky", summary: "last until OK, not until the state changes" }, ...targeted],
    load: async () => (await alertChanges()).acknowledge,
  },
  {
    usage: "alerts unack <check>",
    summary: "take an acknowledgement back",
    options: targeted,
    load: async () => (await alertChanges()).unacknowledge,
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
    load: async () => (await alertChanges()).scheduleDowntime,
  },
  {
    usage: "alerts cancel-downtime <check> [id]",
    summary: "cancel one downtime of a check, or all of them",
    options: targeted,
    load: async () => (await alertChanges()).cancelDowntime,
  },
];
