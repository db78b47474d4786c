import { messageOf, UserError } from "../runtime/errors.js";

/** Words of etcd's or of gRPC's, and the fix. The first that matches counts. */
const fixes: readonly (readonly [RegExp, string])[] = [
  [/authentication failed/, "Correct etcd.username and etcd.password."],
  [/user name is empty/, "Set etcd.username and etcd.password, or give a client certificate."],
  [/permission denied/, 'Grant the user\'s role "readwrite" on etcd.prefix, with --prefix.'],
  [
    /database space exceeded/,
    'Compact and defragment etcd, run "etcdctl alarm disarm", and start it with --auto-compaction-retention=1h.',
  ],
  [/request is too large|larger than max/, "Leave etcd's --max-request-bytes at 1.5 MiB or more."],
  [/no leader|leader changed/, "Bring more than half of etcd's members up."],
  [
    /alert (bad cert|certificate|unknown ca)/i,
    "Set etcd.cert_file and etcd.key_file to a certificate that etcd trusts.",
  ],
  [/certificate|altnames/i, "Set etcd.ca_file to etcd's authority, and use a host that its certificate names."],
];

const otherFix = "Check that etcd runs, the scheme and port in etcd.endpoints, and whether it needs etcd.cert_file.";

/** One line on why no endpoint did what was asked. The cause that has a fix of its own is the one that it gives. */
export function etcdFailure(action: string, errorsByEndpoint: ReadonlyMap<string, unknown>): UserError {
  const failures = [...errorsByEndpoint].map(([endpoint, error]) => {
    const cause = causeOf(error);
    return { endpoint, error, cause, fix: fixes.find(([words]) => words.test(cause))?.[1] };
  });
  const shown = failures.find(({ fix }) => fix !== undefined) ?? failures[0];
  const others = failures.length > 1 ? " The other endpoints failed too." : "";
  const message = `Cannot ${action} at ${shown?.endpoint}: ${shown?.cause}.${others} ${shown?.fix ?? otherFix}`;
  return new UserError(message, { cause: shown?.error });
}

/** Without gRPC's status code and its notes on name resolution. */
function causeOf(error: unknown): string {
  const message = messageOf(error);
  if (message.includes("DEADLINE_EXCEEDED")) return "no answer in time";
  return message
    .replace(/^\d+ [A-Z_]+: (No connection established\. Last error: (Error: )?)?/, "")
    .replace(/\s+/g, " ")
    .replace(/[. ]*(Resolution note:.*)?$/, "");
}
