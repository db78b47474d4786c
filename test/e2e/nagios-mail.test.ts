// From a Nagios site to the mail in its contacts' boxes.
import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, it } from "vitest";
import { imported } from "../migration/nagios-site.js";
import { tempFolder } from "../support/folders.js";
import { killAll, startAgent } from "../support/muster.js";
import { hasSmtp, startSmtp } from "../support/smtp.js";

afterEach(killAll);

const define = (type: string, fields: string) => `define ${type} {\n${fields.replaceAll("; ", "\n")}\n}\n`;
const objects = [
  define("command", "command_name probe; command_line $USER1$/probe $HOSTNAME$ 2>&1"),
  define("command", 'command_name mail; command_line /usr/bin/printf "%b" "$HOSTNAME$" | /usr/bin/mail $CONTACTEMAIL$'),
  define("contact", "name person; register 0; host_notification_commands mail; service_notification_commands mail"),
  define("contact", "use person; contact_name net; email net@example.com"),
  define("contact", "use person; contact_name shop; email shop@example.com; host_notification_options d,u,r"),
  define("contact", "use person; contact_name boss; email boss@example.com; host_notification_options d"),
  define("host", "name base; register 0; check_command probe; check_interval 1; max_check_attempts 1"),
  define("host", "use base; host_name router; contacts net"),
  define("host", "use base; host_name web; parents router; contacts shop,boss"),
  define("service", "host_name web; service_description HTTP; check_command probe; check_interval 1"),
];

it.skipIf(!hasSmtp)("an imported site mails a dead router's people, and those behind it who ask", async () => {
  const smtp = await startSmtp("none");
  const root = tempFolder({
    "nagios.cfg": "cfg_file=objects.cfg\nresource_file=resource.cfg\ninterval_length=1\nadmin_email=nagios@example.com",
    "objects.cfg": objects.join("").replaceAll("interval 1", "interval 1\nnotification_interval 0"),
    "plugins/probe": "#!/bin/sh\necho No answer from $1; exit 2",
  });
  chmodSync(join(root, "plugins/probe"), 0o700);
  writeFileSync(join(root, "resource.cfg"), `$USER1$=${root}/plugins\n`);
  const { out } = await imported(join(root, "nagios.cfg"), "--smtp", smtp.reaction.url);
  await startAgent(join(out, "state"), ["--runners", "1"], { cwd: out });

  const mails = () => smtp.mails().map(({ to, subject, text }) => `${to} ${subject} ${/No answer.*/.exec(text)}`);
  await expect
    .poll(() => mails().sort())
    .toEqual([
      expect.stringMatching(/^net@example.com .*router is DOWN.* No answer from router$/),
      expect.stringMatching(/^shop@example.com .*web is UNREACHABLE.* No answer from web$/),
    ]);
});
