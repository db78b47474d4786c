/** Turns contacts into reactions: one for each way in which a contact is told, and for each delay of an escalation. */
import { maxReactions, readReactions } from "../../alerting/reactions/spec.js";
import { macroNames } from "../../alerting/state-macros.js";
import { canonicalJson, type Mapping, type Value } from "../../integration/value.js";
import { messageOf } from "../../runtime/errors.js";
import { splitCall } from "./command-line.js";
import type { Commands } from "./commands.js";
import { isOn, itemsOf, type NagiosObject } from "./inheritance.js";
import type { Groups, Named } from "./lists.js";
import { slug, UniqueNames } from "./names.js";
import { causesIn, durationOf, everyCause } from "./options.js";
import type { Periods } from "./periods.js";
import type { Monitored, Site } from "./site.js";

/** Someone to tell of a problem, once it has lasted for a time. */
export interface Recipient {
  readonly contact: string;
  readonly afterS: number;
  /** An escalation's own limits, on top of the contact's. */
  readonly period?: string | undefined;
  readonly causes?: readonly string[];
}

const mailProgram = /\b(mailx?|s-nail|sendmail|sendemail|mutt|m?smtp)\b/i;

export class Contacts {
  /** The setting `reactions`. It has only those that some check uses. */
  readonly reactions: Mapping[] = [];
  readonly #site: Site;
  readonly #commands: Commands;
  readonly #periods: Periods;
  readonly #contacts: Named;
  readonly #groups: Groups;
  readonly #names = new UniqueNames();
  readonly #namesByContent = new Map<string, string | undefined>();
  readonly #namesByRecipient = new Map<string, string[]>();

  constructor(site: Site, commands: Commands, periods: Periods) {
    this.#site = site;
    this.#commands = commands;
    this.#periods = periods;
    this.#contacts = site.named("contact");
    this.#groups = site.lists.groups("contact", site.named("contactgroup"), this.#contacts);
  }

  /** The contacts of `contacts` and `contact_groups`. */
  of(object: NagiosObject): string[] {
    const { lists } = this.#site;
    const names = lists.pick(object, "contacts", this.#contacts, "contact");
    return lists.members(names, lists.pick(object, "contact_groups", this.#groups, "contact group"), this.#groups);
  }

  /** The names of the reactions that tell these recipients about a host or a service. */
  reactionsFor(kind: Monitored["kind"], recipients: readonly Recipient[]): string[] {
    const names = recipients.flatMap((recipient) => {
      const key = kind + JSON.stringify(recipient);
      const known = this.#namesByRecipient.get(key) ?? this.#addReactions(kind, recipient);
      this.#namesByRecipient.set(key, known);
      return known;
    });
    return [...new Set(names)].sort();
  }

  #addReactions(kind: Monitored["kind"], recipient: Recipient): string[] {
    const contact = this.#contacts.get(recipient.contact) as NagiosObject;
    const delay = recipient.afterS > 0 ? `-after-${durationOf(recipient.afterS)}` : "";
    const wanted = (use: string): string => slug(recipient.contact).slice(0, 36) + use + delay;
    const forServices = (): Mapping[] => this.#reactionsOf(contact, "service", recipient);
    if (kind === "service") return forServices().flatMap((each) => this.#add(each, wanted(""), contact) ?? []);

    // A host is never WARNING or UNKNOWN, so the reaction for services often serves for hosts too.
    const asForHosts = (reaction: Mapping): string => {
      const causes = (reaction.call_on ?? everyCause.service) as readonly string[];
      return canonicalJson({ ...reaction, call_on: everyCause.host.filter((cause) => causes.includes(cause)) });
    };
    return this.#reactionsOf(contact, "host", recipient).flatMap((reaction) => {
      const shared =
        reaction.type === "email" && forServices().find((each) => asForHosts(each) === asForHosts(reaction));
      return (shared ? this.#add(shared, wanted(""), contact) : this.#add(reaction, wanted("-hosts"), contact)) ?? [];
    });
  }

  #reactionsOf(contact: NagiosObject, kind: Monitored["kind"], { afterS, period, causes }: Recipient): Mapping[] {
    const own = causesIn(contact, `${kind}_notification_options`, kind);
    const callOn = own.filter((cause) => causes?.includes(cause) ?? true);
    if (!isOn(contact, `${kind}_notifications_enabled`) || callOn.length === 0) return [];
    const during = bothPeriods(this.#periods.nameIn(contact, `${kind}_notification_period`), period);
    const timing = {
      ...(callOn.length < everyCause[kind].length && { call_on: callOn }),
      ...(during !== undefined && { notification_period: during }),
      ...(afterS > 0 && { escalate_after: durationOf(afterS) }),
    };
    return itemsOf(contact.fields.get(`${kind}_notification_commands`)).flatMap((call) => {
      const destination = this.#destinationOf(contact, kind, call);
      return destination === undefined ? [] : { ...destination, ...timing };
    });
  }

  #destinationOf(contact: NagiosObject, kind: Monitored["kind"], call: string): Mapping | undefined {
    const { commands, main, report } = this.#site;
    const [name] = splitCall(call);
    const definition = commands.get(name);
    const line = definition?.fields.get("command_line") ?? "";
    if (definition === undefined || !line.includes("$CONTACTEMAIL$") || !mailProgram.test(line)) {
      const command = this.#commands.forProgram(call, contact, macroNames(kind, "notice"));
      return command && { type: "command", command, macros: true };
    }
    const message = `Mail now has Muster's own text, and goes to the server on localhost:25. If there is none, change "url" in muster.yaml.`;
    report.warnings.add(definition.place, message);
    const complete = (address: string): string => (address.includes("@") ? address : `${address}@localhost`);
    const to = (contact.fields.get("email") ?? "")
      .split(/[\s,]+/)
      .filter(Boolean)
      .map(complete);
    const from = complete(main.get("admin_email") || "muster");
    return { type: "email", url: "smtp://localhost:25", starttls: false, from, to };
  }

  #add(reaction: Mapping, wanted: string, { place }: NagiosObject): string | undefined {
    const content = canonicalJson(reaction);
    if (this.#namesByContent.has(content)) return this.#namesByContent.get(content);
    let name: string | undefined;
    try {
      if (this.reactions.length === maxReactions)
        throw new Error(`Muster takes ${maxReactions} reactions. Merge some.`);
      // Its period is a name, which only the whole of the settings can resolve.
      readReactions([{ ...reaction, notification_period: null }]);
      name = this.#names.take(wanted);
      this.reactions.push({ name, ...reaction });
    } catch (error) {
      const cause = messageOf(error).replace(/^item 1: /, "");
      this.#site.report.notCarried.add(place, `The contact is not told by ${String(reaction.type)}. ${cause}`);
    }
    this.#namesByContent.set(content, name);
    return name;
  }
}

/** The times that lie in both: the first, except what is outside the second. */
function bothPeriods(first: string | undefined, second: string | undefined): Value | undefined {
  if (first === undefined || second === undefined || first === second) return first ?? second;
  return [first, { except: `except ${second}` }];
}
