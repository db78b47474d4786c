import type { CommandSpec } from "../command.js";

const folders = [
  { flags: "--confd <dir>", summary: "the folder of check files", setting: "confd_path" },
  { flags: "--checksd <dir>", summary: "the folder of custom checks", setting: "additional_checksd" },
] as const;

export const checkCommands: readonly CommandSpec[] = [
  {
    usage: "check <name>",
    summary: "run a check's instances now, and print what they submit; exit 1 if a run fails",
    options: [
      ...folders,
      {
        flags: "--kubeconfig <file>",
        summary: "read k8s_secret@ handles from the cluster of this file",
        setting: "kubernetes_kubeconfig_path",
      },
      { flags: "--instance <name>", summary: "run only the instance with this name or ID" },
      { flags: "-r, --check-rate", summary: "run twice, a second apart, so that rates have a value" },
      { flags: "--json", summary: "print JSON" },
      { flags: "--nagios", summary: "print a Nagios plugin's output, and exit with the state" },
    ],
    // To Nagios, 1 is WARNING.
    misuseExitCode: (argv) => (argv.includes("--nagios") ? 3 : 1),
    load: async () => (await import("../actions/check.js")).check,
  },
  {
    usage: "create <name>",
    summary: "write a new check, its config and its test",
    options: [...folders, { flags: "--dry-run", summary: "print the files, and write nothing" }],
    load: async () => (await import("../actions/create.js")).create,
  },
];
