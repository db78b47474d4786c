/** Turns contacts into reactions: one for each way in which a contact is told, and for each delay of an escalation. */
import { maxReactions, readReactions } from "../../alerting/reactions/spec.js";
import { macroNames } from "../../alerting/state-macros.js";
import { canonicalJson, isList, type Mapping, type Value } from "../../integration/value.js";
import { messageOf } from "../../runtime/errors.js";
import { splitCall } from "./command-line.js";
import type { Commands } from "./commands.js";
import { isOn, itemsOf, type NagiosObject } from "./inheritance.js";
import type { Groups, Named } from "./lists.js";
import { emailFor } from "./mail.js";
import { slug, UniqueNames } from "./names.js";
import { causesIn, durationOf, everyCause } from "./options.js";
import type { Periods } from "./periods.js";
import type { Monitored, Site } from "./site.js";

/** Someone to tell of a problem, once it has lasted for a time. */
export interface Recipient {
  readonly contact: string;
  readonly afterS: number;
  /** When its reminders end, or `Infinity`. */
  readonly untilS: number;
  /** An escalation's own limits, on top of the contact's. */
  readonly period?: string | undefined;
  readonly causes?: readonly string[] | undefined;
  /** The periods in which an escalation takes its place. */
  readonly outside?: readonly string[];
}

interface ContactOptions {
  readonly mailServer: string | undefined;
  /** False ignores each recipient's `untilS`, which needs fewer reactions. */
  readonly endsReminders: boolean;
}

export class Contacts {
  /** Some contact was left out, as there was no room for another reaction. */
  lacksReactions = false;
  /** The setting `reactions`. It has only those that some check uses. */
  readonly reactions: Mapping[] = [];
  readonly #site: Site;
  readonly #commands: Commands;
  readonly #periods: Periods;
  readonly #options: ContactOptions;
  readonly #contacts: Named;
  readonly #groups: Groups;
  readonly #names = new UniqueNames();
  readonly #namesByContent = new Map<string, string | undefined>();
  readonly #namesByRecipient = new Map<string, string[]>();

  constructor(site: Site, commands: Commands, periods: Periods, options: ContactOptions) {
    this.#site = site;
    this.#options = options;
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
    const names = recipients.flatMap((exact) => {
      const recipient = this.#options.endsReminders ? exact : this.#withoutEnd(exact);
      const key = kind + JSON.stringify(recipient);
      const known = this.#namesByRecipient.get(key) ?? this.#addReactions(kind, recipient);
      this.#namesByRecipient.set(key, known);
      return known;
    });
    return [...new Set(names)].sort();
  }

  #withoutEnd(recipient: Recipient): Recipient {
    if (recipient.untilS === Infinity) return recipient;
    const message = `Its reminders go on after its turn in an escalation, as a site can have only ${maxReactions} reactions.`;
    this.#site.report.notCarried.add((this.#contacts.get(recipient.contact) as NagiosObject).place, message);
    return { ...recipient, untilS: Infinity };
  }

  #addReactions(kind: Monitored["kind"], recipient: Recipient): string[] {
    const contact = this.#contacts.get(recipient.contact) as NagiosObject;
    const { afterS, untilS } = recipient;
    const from = afterS > 0 ? `-after-${durationOf(afterS)}` : "";
    const until = untilS < Infinity ? `-until-${durationOf(untilS)}` : "";
    const wanted = (use: string): string => slug(recipient.contact).slice(0, 24) + use + from + until;
    // No service is ever unreachable, so that cause does its mail no harm, and lets it serve for hosts too.
    const hearsUnreachable = causesIn(contact, "host_notification_options", "host").includes("UNREACHABLE");
    const widened = (reaction: Mapping): Mapping =>
      hearsUnreachable && reaction.type === "email" && isList(reaction.call_on)
        ? { ...reaction, call_on: [...reaction.call_on, "UNREACHABLE"] }
        : reaction;
    const forServices = (): Mapping[] => this.#reactionsOf(contact, "service", recipient).map(widened);
    if (kind === "service") return forServices().flatMap((each) => this.#add(each, wanted(""), contact) ?? []);

    // A host is never WARNING or UNKNOWN, so the reaction for services often serves for hosts too.
    const asForHosts = (reaction: Mapping): string => {
      const causes = (reaction.call_on ?? everyCause.host) as readonly string[];
      return canonicalJson({ ...reaction, call_on: everyCause.host.filter((cause) => causes.includes(cause)) });
    };
    return this.#reactionsOf(contact, "host", recipient).flatMap((reaction) => {
      const shared =
        reaction.type === "email" && forServices().find((each) => asForHosts(each) === asForHosts(reaction));
      return (shared ? this.#add(shared, wanted(""), contact) : this.#add(reaction, wanted("-hosts"), contact)) ?? [];
    });
  }

  #reactionsOf(contact: NagiosObject, kind: Monitored["kind"], recipient: Recipient): Mapping[] {
    const { afterS, untilS, causes } = recipient;
    const own = causesIn(contact, `${kind}_notification_options`, kind);
    const callOn = own.filter((cause) => causes?.includes(cause) ?? true);
    if (!isOn(contact, `${kind}_notifications_enabled`) || callOn.length === 0) return [];
    const during = periodOf(this.#periods.nameIn(contact, `${kind}_notification_period`), recipient);
    const timing = {
      ...(callOn.length < everyCause[kind].length && { call_on: callOn }),
      ...(during !== undefined && { notification_period: during }),
      ...(afterS > 0 && { escalate_after: durationOf(afterS) }),
      ...(untilS < Infinity && { remind_until: durationOf(untilS) }),
    };
    return itemsOf(contact.fields.get(`${kind}_notification_commands`)).flatMap((call) => {
      const destination = this.#destinationOf(contact, kind, call);
      return destination === undefined ? [] : { ...destination, ...timing };
    });
  }

  #destinationOf(contact: NagiosObject, kind: Monitored["kind"], call: string): Mapping | undefined {
    const definition = this.#site.commands.get(splitCall(call)[0]);
    const email = definition && emailFor(this.#site, contact, definition, this.#options.mailServer);
    if (email !== undefined) return email;
    const command = this.#commands.forProgram(call, contact, macroNames(kind, "notice"));
    return command && { type: "command", command, macros: true };
  }

  #add(reaction: Mapping, wanted: string, { place }: NagiosObject): string | undefined {
    const content = canonicalJson(reaction);
    if (this.#namesByContent.has(content)) return this.#namesByContent.get(content);
    let name: string | undefined;
    this.lacksReactions ||= this.reactions.length === maxReactions;
    try {
      if (this.lacksReactions) throw new Error(`Muster takes ${maxReactions} reactions. Merge some.`);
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

/** The contact's own period, less what lies outside the escalation's and what other escalations take. */
function periodOf(own: string | undefined, { period, outside = [] }: Recipient): Value | undefined {
  const first = own ?? period;
  const less: Value[] = outside.map((name) => `except ${name}`);
  if (period !== undefined && period !== first) less.push({ except: `except ${period}` });
  return less.length === 0 ? first : [first ?? "00:00-24:00", ...less];
}
