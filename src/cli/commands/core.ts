import { clusterchecks } from "../actions/clusterchecks.js";
import type { CommandSpec } from "../command.js";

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

export const coreCommands: readonly CommandSpec[] = [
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
    load: async () => (await import("../actions/start.js")).start,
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
    load: async () => (await import("../actions/runner.js")).runner,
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
    // It is the one that people and scripts repeat, so it is not loaded apart.
    load: async () => clusterchecks,
  },
  {
    usage: "status",
    summary: "show the cluster agent's state, and the checks of the runners of this state folder",
    options: [json, url],
    load: async () => (await import("../actions/status.js")).status,
  },
  {
    usage: "explain <target>",
    summary: "tell why a Service (NAMESPACE/NAME), pod, host, file or check is or is not being checked",
    options: [json, url],
    load: async () => (await import("../actions/explain.js")).explain,
  },
  {
    usage: "configcheck",
    summary: "list loaded configs, unresolved templates and problems",
    options: [{ flags: "-v, --verbose", summary: "also print the unresolved templates in full" }, json, url],
    load: async () => (await import("../actions/configcheck.js")).configcheck,
  },
  {
    usage: "validate",
    summary: "read check files and manifests offline; exit 1 on an error",
    options: [confd, checksd, manifests, json],
    load: async () => (await import("../actions/validate.js")).validate,
  },
  {
    usage: "revoke",
    summary: "stop accepting runner tokens that have been replaced, even if runners still use them",
    options: [url],
    load: async () => (await import("../actions/revoke.js")).revoke,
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
    load: async () => (await import("../actions/flare.js")).flare,
  },
];
