// Every command and its flags. Each action is imported only when it runs, so that a quick command starts quickly.
import type { SettingKey } from "../agent/settings/table.js";
import type { CommandOption, CommandSpec } from "./command.js";

function option(flags: string, summary: string, setting?: SettingKey): CommandOption {
  return { flags, summary, setting };
}

const confd = option("--confd <dir>", "the folder of check files", "confd_path");
const checksd = option("--checksd <dir>", "the folder of custom checks", "additional_checksd");
const url: CommandOption = {
  ...option("--url <url>", "the cluster agent's address, or that of each replica (repeatable)", "cluster_agent.url"),
  repeatable: true,
};
const json = option("--json", "print JSON");
const kubeconfig = option(
  "--kubeconfig <file>",
  "use the Kubernetes cluster of this file",
  "kubernetes_kubeconfig_path",
);
const manifests: CommandOption = {
  flags: "--manifests <path>",
  summary: "Kubernetes manifests: a file, a folder, or - for standard input (repeatable)",
  setting: "manifests",
  repeatable: true,
};
const targeted = [option("--all", "apply it to every check that matches"), url, json];
const signed = [option("-m, --comment <text>", "why"), option("--author <name>", "who (default: your user name)")];

const alertChanges = (): Promise<typeof import("./actions/alerts-change.js")> => import("./actions/alerts-change.js");

/** By usage, in commander's syntax and after the names of any parents. A parent comes before its subcommands. */
export const commands: Readonly<Record<string, CommandSpec>> = {
  start: {
    summary: "run the cluster agent",
    options: [
      confd,
      checksd,
      option("--runners <n>", "also run this many runners in the same process", "runners"),
      option("--port <port>", "the HTTPS port", "cluster_agent.cmd_port"),
      kubeconfig,
      manifests,
    ],
    load: async () => (await import("./actions/start.js")).start,
  },
  runner: {
    summary: "run the checks that a cluster agent hands out",
    options: [
      url,
      option("--id <name>", "this runner's name", "clc_runner_id"),
      option("--port <port>", "serve /metrics over plain HTTP on this port", "metrics_port"),
      { ...confd, summary: "also run the check files of this folder" },
      checksd,
      kubeconfig,
    ],
    load: async () => (await import("./actions/runner.js")).runner,
  },
  clusterchecks: {
    summary: "show where each check runs, and its last result",
    options: [
      option("--check <name>", "show only the instances of this check"),
      option("-t, --table", "print one line for each check, worst first, in place of Datadog's form"),
      option("--match <selector>", "the table of the checks with these tags, as in team=shop"),
      option("--failing", "the table of the checks that are failing, overdue or waiting"),
      json,
      url,
      option("-n, --no-color", "accepted for Datadog's sake: there is no colour"),
    ],
    load: async () => (await import("./actions/clusterchecks.js")).clusterchecks,
  },
  status: {
    summary: "show the cluster agent's state, and the checks of the runners of this state folder",
    options: [json, url],
    load: async () => (await import("./actions/status.js")).status,
  },
  "explain <target>": {
    summary: "tell why a Service (NAMESPACE/NAME), pod, host, file or check is or is not being checked",
    options: [json, url],
    load: async () => (await import("./actions/explain.js")).explain,
  },
  configcheck: {
    summary: "list loaded configs, unresolved templates and problems",
    options: [option("-v, --verbose", "also print the unresolved templates in full"), json, url],
    load: async () => (await import("./actions/configcheck.js")).configcheck,
  },
  coverage: {
    summary: "list the Services, Ingresses and routes that have no running check",
    options: [
      option("--by <label>", "group by this label (default: by namespace)"),
      { ...option("-n, --namespace <name>", "only this namespace (repeatable)"), repeatable: true },
      option("-l, --selector <selector>", "only the objects with these labels"),
      option("--fail-under <percent>", "exit 1 if less than this share is covered"),
      confd,
      manifests,
      json,
      url,
    ],
    load: async () => (await import("./actions/coverage.js")).coverage,
  },
  validate: {
    summary: "read check files and manifests offline; exit 1 on an error",
    options: [confd, checksd, manifests, json],
    load: async () => (await import("./actions/validate.js")).validate,
  },
  import: { summary: "turn another system's configuration into Muster's", options: [] },
  "import datadog <file>": {
    summary: "turn Datadog's Helm values or DatadogAgent resource into Muster's values, and the steps to switch",
    options: [
      option("-n, --namespace <name>", "Datadog's namespace (default: the resource's, else datadog)"),
      option("--release <name>", "Datadog's Helm release (default: datadog)"),
      { ...manifests, summary: "the cluster's Services, to allow exactly what their annotations use (repeatable)" },
      option("--with-secrets", "also copy the check files that hold secrets in plain text"),
      option("-o, --output <dir>", "write the values and each step as files in this folder"),
    ],
    load: async () => (await import("./actions/import-datadog.js")).importDatadog,
  },
  "import nagios <file>": {
    summary: "turn a nagios.cfg and the files that it names into muster.yaml, conf.d and hosts.d",
    options: [
      option("-o, --out <dir>", "the folder to write in; nothing there is overwritten"),
      option("--root <dir>", "the folder that stands for / in the paths of a configuration from another machine"),
      option("--smtp <url>", "the mail server for contacts' e-mail; by default smtp://localhost:25"),
    ],
    load: async () => (await import("./actions/import-nagios.js")).importNagios,
  },
  "compare [replies...]": {
    summary: "compare Muster's checks with those of a Datadog Cluster Agent; exit 1 on a difference",
    options: [
      option("--url <url>", "ask the Datadog Cluster Agent's leader at this address, in place of saved replies"),
      option("--token-file <file>", "a copy of that pod's /etc/datadog-agent/auth_token"),
      option("--ca-file <file>", "the authority of its certificate"),
      option("--insecure", "accept any certificate, also from an address that is not loopback"),
      option("--values <file>", "take the settings and check files from these values of Muster's chart"),
      confd,
      manifests,
      json,
    ],
    load: async () => (await import("./actions/compare.js")).compare,
  },
  etcd: { summary: "work with the etcd that the cluster agents share", options: [] },
  "etcd import": {
    summary:
      "copy a stopped cluster agent's records and credentials from its state folder to etcd, overwriting nothing",
    options: [],
    load: async () => (await import("./actions/etcd-import.js")).etcdImport,
  },
  revoke: {
    summary: "stop accepting runner tokens that have been replaced, even if runners still use them",
    options: [url],
    load: async () => (await import("./actions/revoke.js")).revoke,
  },
  flare: {
    summary: "write a diagnostic archive, with secrets masked",
    options: [
      option(
        "-o, --output <file>",
        "the archive to write, or - for standard output (default: muster-flare-<time>.zip)",
      ),
      url,
    ],
    load: async () => (await import("./actions/flare.js")).flare,
  },
  "clusterchecks rebalance": {
    summary: "even out the runners' load now",
    options: [option("-f, --force", "move checks even for a small gain"), url],
    load: async () => (await import("./actions/balance.js")).rebalance,
  },
  "clusterchecks isolate": {
    summary: "give one check its runner to itself, until undone",
    options: [
      option("--checkID <id>", 'the ID that "muster clusterchecks" shows'),
      option("--undo", "let that runner take other checks again"),
      url,
    ],
    load: async () => (await import("./actions/balance.js")).isolate,
  },
  "clusterchecks release": {
    summary: "try a check again that is in quarantine for killing its runners",
    options: [option("--checkID <id>", 'the ID that "muster clusterchecks" shows'), url],
    load: async () => (await import("./actions/balance.js")).release,
  },
  "clusterchecks drain <runner>": {
    summary: "move every check off a runner and give it no more, until undone",
    options: [option("--undo", "let it take checks again"), url],
    load: async () => (await import("./actions/balance.js")).drain,
  },
  "check <name>": {
    summary: "run a check's instances now, and print what they submit; exit 1 if a run fails",
    options: [
      confd,
      checksd,
      { ...kubeconfig, summary: "read k8s_secret@ handles from the cluster of this file" },
      option("--instance <name>", "run only the instance with this name or ID"),
      option("-r, --check-rate", "run twice, a second apart, so that rates have a value"),
      json,
      option("--nagios", "print a Nagios plugin's output, and exit with the state"),
    ],
    // Nagios would take the usual exit code of an error, 1, for WARNING.
    misuseExitCode: (argv) => (argv.includes("--nagios") ? 3 : 1),
    load: async () => (await import("./actions/check.js")).check,
  },
  "create <name>": {
    summary: "write a new check, its config and its test",
    options: [
      confd,
      checksd,
      option("--python", "write it in Python, not in JavaScript"),
      option("--dry-run", "print the files, and write nothing"),
    ],
    load: async () => (await import("./actions/create.js")).create,
  },
  "alerts [check]": {
    summary: "list problems, downtime and reactions, or show the state of a check",
    options: [url, json],
    load: async () => (await import("./actions/alerts.js")).alerts,
  },
  "alerts history [check-or-problem-id]": {
    summary: "show uptime and incidents, or all that happened in one incident",
    options: [
      option("--match <selector>", "only checks with these tags, such as team=shop"),
      option("--limit <n>", "how many rows to show (default: 20)"),
      url,
      json,
    ],
    load: async () => (await import("./actions/alerts-history.js")).history,
  },
  "alerts recheck <check>": {
    summary: "run a check now",
    options: targeted,
    load: async () => (await alertChanges()).recheck,
  },
  "alerts set <check> <state>": {
    summary: "set a hard state, until the next result",
    options: [option("--output <text>", "the text that goes with it"), ...targeted],
    load: async () => (await alertChanges()).setState,
  },
  "alerts ack <check>": {
    summary: "acknowledge a problem, which stops its reminders",
    options: [...signed, option("--sticky", "last until OK, not until the state changes"), ...targeted],
    load: async () => (await alertChanges()).acknowledge,
  },
  "alerts unack <check>": {
    summary: "take an acknowledgement back",
    options: targeted,
    load: async () => (await alertChanges()).unacknowledge,
  },
  "alerts downtime [check] [duration]": {
    summary: "hold the reactions of a check, or of all that match, for a time such as 2h",
    options: [
      option("--match <selector>", "in place of a check: all with these tags, now or later, as in team=shop"),
      option("--start <time>", "when it starts, such as 2030-01-31T22:00Z (default: now)"),
      option("--end <time>", "when it ends, in place of a duration"),
      option("--flexible <duration>", "last this long from the first problem between start and end"),
      ...signed,
      ...targeted,
    ],
    load: async () => (await alertChanges()).scheduleDowntime,
  },
  "alerts cancel-downtime <check> [id]": {
    summary: "cancel one downtime of a check or all of them, or a downtime by selector by its id alone",
    options: targeted,
    load: async () => (await alertChanges()).cancelDowntime,
  },
};
