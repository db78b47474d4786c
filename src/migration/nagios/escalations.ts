/** Nagios escalates by the number of a notification, and Muster by time. This works out the one from the other. */
import type { Contacts, Recipient } from "./contacts.js";
import { type NagiosObject, numberIn } from "./inheritance.js";
import { causesIn } from "./options.js";
import type { Periods } from "./periods.js";
import type { Monitored, Site } from "./site.js";

/** The default of `notification_interval`. */
export const defaultReminderIntervals = 30;
const maxNotificationNumber = 10_000;

/** An escalation as it applies to one host or service. It has the notifications from `first` up to but not `end`. */
interface Step {
  readonly object: NagiosObject;
  readonly first: number;
  readonly end: number;
  readonly period: string | undefined;
  readonly causes: readonly string[];
}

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

  /** An object's own contacts and those of its escalations. `everyS` is the time between its results. */
  recipientsOf(monitored: Monitored, everyS: number): Recipient[] {
    const { object, kind } = monitored;
    const { notCarried, warnings } = this.#site.report;
    const steps = this.#stepsOf(monitored);
    const delayS = this.#site.seconds(numberIn(object, "first_notification_delay", 0));
    const timeOf = (number: number): number => delayS + this.#secondsUntil(number, object, steps, everyS);

    const problems = causesIn(object, "notification_options", kind).filter((cause) => !/OK|FLAPPING/.test(cause));
    const { first, end, outside } = ownTurn(steps.filter(({ causes }) => problems.every((p) => causes.includes(p))));
    const own = { afterS: timeOf(first), untilS: timeOf(end), outside };
    const recipients: Recipient[] = this.#contacts.of(object).map((contact) => ({ contact, ...own }));
    for (const { object: escalation, period, causes, ...step } of steps) {
      const [afterS, untilS] = [timeOf(step.first), timeOf(step.end)];
      if (afterS === Infinity) {
        const message = "An escalation is left out where notification_interval is 0, as it never starts.";
        notCarried.add(escalation.place, message);
        continue;
      }
      warnings.add(
        escalation.place,
        "An escalation now goes by time. Whoever has been told of a problem also hears of its changes and its end, and reminders keep the check's interval.",
      );
      for (const contact of this.#contacts.of(escalation)) recipients.push({ contact, afterS, untilS, period, causes });
    }
    return merged(recipients.filter(({ afterS }) => afterS !== Infinity));
  }

  #stepsOf(monitored: Monitored): Step[] {
    const usualPeriod = this.#periods.nameIn(monitored.object, "notification_period");
    const steps = (this.#byMonitored.get(monitored) ?? []).map((object): Step => {
      const period = this.#periods.nameIn(object, "escalation_period");
      return {
        object,
        first: numberIn(object, "first_notification", 1),
        end: (numberIn(object, "last_notification", 0) || Infinity) + 1,
        period: period === usualPeriod ? undefined : period,
        causes: causesIn(object, "escalation_options", monitored.kind),
      };
    });
    return steps.sort((a, b) => a.first - b.first);
  }

  /** How long after the first notification the one with this number is sent. The shortest interval that applies counts. */
  #secondsUntil(number: number, object: NagiosObject, steps: readonly Step[], everyS: number): number {
    if (number > maxNotificationNumber) return Infinity;
    const usual = numberIn(object, "notification_interval", defaultReminderIntervals);
    let seconds = 0;
    for (let sent = 1; sent < number; sent++) {
      const applying = steps.filter((step) => covers(step, sent));
      const own = applying.map((step) => numberIn(step.object, "notification_interval", usual));
      const intervals = own.length === 0 ? usual : Math.min(...own);
      seconds += intervals === 0 ? Infinity : Math.max(this.#site.seconds(intervals), everyS);
    }
    return seconds;
  }
}

const covers = ({ first, end }: Step, number: number): boolean => first <= number && number < end;

/** An object's own contacts get only the notifications that no escalation takes, and none in a period that one takes whole. */
function ownTurn(steps: readonly Step[]): Pick<Step, "first" | "end"> & { readonly outside: string[] } {
  const always = steps.filter(({ period }) => period === undefined);
  const isFree = (number: number): boolean => !always.some((step) => covers(step, number));
  const first = Math.min(...[1, ...always.map(({ end }) => end)].filter(isFree));
  const isTakenOver = always.some(({ end }) => end === Infinity);
  const starts = always.map((step) => step.first).filter((number) => number > 1 && isFree(number - 1));
  const outside = steps.flatMap((step) => (step.first <= 1 && step.end === Infinity ? (step.period ?? []) : []));
  return { first, end: isTakenOver ? Math.max(first, ...starts) : Infinity, outside };
}

/** A contact who is at several levels is told once: from the first of them to the last, and of all their causes. */
function merged(recipients: readonly Recipient[]): Recipient[] {
  const result: Recipient[] = [];
  for (const later of recipients.toSorted((a, b) => a.afterS - b.afterS)) {
    const index = result.findIndex(
      ({ contact, period, outside = [] }) =>
        contact === later.contact &&
        (period ?? later.period) === later.period &&
        (outside.length === 0 || outside.join() === later.outside?.join()),
    );
    const earlier = result[index];
    if (earlier === undefined) result.push(later);
    else {
      const causes = earlier.causes && later.causes && [...earlier.causes, ...later.causes];
      result[index] = { ...earlier, causes, untilS: Math.max(earlier.untilS, later.untilS) };
    }
  }
  return result;
}
