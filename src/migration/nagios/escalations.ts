/** Nagios escalates by the number of a notification, and Muster by time. This works out the one from the other. */
import type { Contacts, Recipient } from "./contacts.js";
import { type NagiosObject, numberIn } from "./inheritance.js";
import { causesIn } from "./options.js";
import type { Periods } from "./periods.js";
import type { Monitored, Site } from "./site.js";

/** The default of `notification_interval`. */
export const defaultReminderIntervals = 30;
const maxNotificationNumber = 10_000;

export class Escalations {
  readonly #site: Site;
  readonly #contacts: Contacts;
  readonly #periods: Periods;
  readonly #byMonitored = new Map<Monitored, NagiosObject[]>();

  constructor(site: Site, contacts: Contacts, periods: Periods) {
    this.#site = site;
    this.#contacts = contacts;
    this.#periods = periods;
    for (const object of [...site.all("hostescalation"), ...site.all("serviceescalation")]) {
      const targets =
        object.type === "hostescalation"
          ? site.hostsOf(object).flatMap((name) => site.hosts.get(name) ?? [])
          : site.servicesOf(object);
      for (const target of targets) this.#byMonitored.set(target, [...(this.#byMonitored.get(target) ?? []), object]);
      if (targets.length === 0)
        site.report.notCarried.add(object.place, "An escalation is left out, as it matches nothing.");
    }
  }

  /** An object's own contacts, and those that its escalations add. `everyS` is the time between its results. */
  recipientsOf(monitored: Monitored, everyS: number): Recipient[] {
    const { object, kind } = monitored;
    const { notCarried, warnings } = this.#site.report;
    const firstS = this.#site.seconds(numberIn(object, "first_notification_delay", 0));
    const recipients: Recipient[] = this.#contacts.of(object).map((contact) => ({ contact, afterS: firstS }));
    const escalations = this.#byMonitored.get(monitored) ?? [];
    const firstOf = (escalation: NagiosObject): number => numberIn(escalation, "first_notification", 1);
    for (const escalation of escalations.toSorted((a, b) => firstOf(a) - firstOf(b))) {
      const waitS = this.#secondsUntil(firstOf(escalation), object, escalations, everyS);
      if (waitS === Infinity) {
        notCarried.add(
          escalation.place,
          "An escalation is left out where notification_interval is 0, as it never starts.",
        );
        continue;
      }
      warnings.add(
        escalation.place,
        "An escalation now adds its contacts after a time. Those told before it are still told, it lasts until the problem ends, and reminders keep the check's interval.",
      );
      const own = this.#periods.nameIn(escalation, "escalation_period");
      const period = own === this.#periods.nameIn(object, "notification_period") ? undefined : own;
      const causes = causesIn(escalation, "escalation_options", kind);
      for (const contact of this.#contacts.of(escalation)) {
        const isToldAlready = recipients.some((each) => each.contact === contact && (each.period ?? period) === period);
        if (!isToldAlready) recipients.push({ contact, afterS: firstS + waitS, period, causes });
      }
    }
    return recipients;
  }

  /** How long after the first notification the one with this number is sent. The shortest interval that applies counts. */
  #secondsUntil(number: number, object: NagiosObject, escalations: readonly NagiosObject[], everyS: number): number {
    const usual = numberIn(object, "notification_interval", defaultReminderIntervals);
    let seconds = 0;
    for (let sent = 1; sent < Math.min(number, maxNotificationNumber); sent++) {
      const applying = escalations.filter(
        (each) =>
          numberIn(each, "first_notification", 1) <= sent && sent <= (numberIn(each, "last_notification", 0) || sent),
      );
      const own = applying.map((each) => numberIn(each, "notification_interval", usual));
      const intervals = own.length === 0 ? usual : Math.min(...own);
      seconds += intervals === 0 ? Infinity : Math.max(this.#site.seconds(intervals), everyS);
    }
    return seconds;
  }
}
