/** Which notification commands Muster's own e-mail can stand in for, and through which server. */
import type { Mapping } from "../../integration/value.js";
import type { NagiosObject } from "./inheritance.js";
import type { Site } from "./site.js";

/** What is piped to the machine's own mailer, with at most a subject, for the contact alone. */
const plainMail =
  /^((\S*\/)?(printf|echo)\s("[^"]*"|'[^']*'|[^"';&|])*\|\s*)?(\S*\/)?(mailx?|s-nail|sendmail|mutt)(\s+-s\s+("[^"]*"|'[^']*'))?\s+["']?\$CONTACTEMAIL\$["']?$/;

/**
 * The `email` reaction for a contact's command. Undefined if that does more than mail the contact, such as naming a
 * server or a further recipient, and so must be kept. `server` is the URL that the user gave, if any.
 */
export function emailFor(site: Site, contact: NagiosObject, command: NagiosObject, server = ""): Mapping | undefined {
  if (!plainMail.test(command.fields.get("command_line") ?? "")) return undefined;
  const { warnings } = site.report;
  warnings.add(command.place, "Mail now has Muster's own subject and text. Check the filters that sort it.");
  if (server === "") {
    const message =
      "NO MAIL ARRIVES unless a server listens on localhost:25 of the cluster agent's machine. The programs mail and sendmail can work without one. To name another, import again with --smtp URL.";
    warnings.add(command.place, message);
  }
  const url = server || "smtp://localhost:25";
  const complete = (address: string): string => (address.includes("@") ? address : `${address}@localhost`);
  const to = (contact.fields.get("email") ?? "").split(/[\s,]+/).filter(Boolean);
  return {
    type: "email",
    url,
    ...(/^smtp:\/\/(localhost|127\.[\d.]+|\[::1])(:|\/|$)/.test(url) && { starttls: false }),
    from: complete(site.main.get("admin_email") || "muster"),
    to: to.map(complete),
  };
}
