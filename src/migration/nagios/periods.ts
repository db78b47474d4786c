/** Turns time periods into the setting `periods`. */
import { readPeriod } from "../../alerting/period.js";
import type { Mapping, Value } from "../../integration/value.js";
import { messageOf } from "../../runtime/errors.js";
import { groupBy } from "../../runtime/group-by.js";
import type { NagiosObject } from "./inheritance.js";
import { type Named, remaining } from "./lists.js";
import type { Site } from "./site.js";

const weekdays = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const otherDirectives = ["name", "use", "register", "alias", "exclude", "timeperiod_name"];
const allDay = "00:00-24:00";
/** The kinds of dates, each of which overrides those before it: `monday 3`, `monday 3 may`, `day 3`, `may 3`, `2030-05-03`. */
const dateKinds = [/^\w+day -?\d+(?! ?[a-z\d])/, /^\w+day /, /^day /, /^[a-z]/, /^\d/];

export class Periods {
  readonly #site: Site;
  readonly #objects: Named;
  readonly #rules = new Map<string, readonly Value[]>();
  readonly #zone: string;

  /** `zone` is the one in which Nagios reads its times. */
  constructor(site: Site, zone: string) {
    this.#site = site;
    this.#objects = site.named("timeperiod");
    this.#zone = zone;
    for (const name of this.#objects.keys()) this.#rulesOf(name, []);
  }

  /** The name to write for the period under `key`. Undefined if it is always, which is the default. */
  nameIn(object: NagiosObject, key: string): string | undefined {
    const name = object.fields.get(key) ?? "";
    const rules = this.#rules.get(name);
    if (rules === undefined && name !== "") {
      this.#site.report.notCarried.add(object.place, `There is no time period "${name}", so it counts as always.`);
    }
    return rules === undefined || isAlways(rules) ? undefined : safeName(name);
  }

  setting(): Mapping {
    const periods = [...this.#rules].filter(([, rules]) => !isAlways(rules));
    const withZone = (rules: readonly Value[]): readonly Value[] =>
      this.#zone === "UTC" || rules[0] === "never" ? rules : [...rules, this.#zone];
    return Object.fromEntries(periods.map(([name, rules]) => [safeName(name), withZone(rules)]));
  }

  #rulesOf(name: string, path: readonly string[]): readonly Value[] {
    const known = this.#rules.get(name);
    if (known !== undefined) return known;
    const object = this.#objects.get(name) as NagiosObject;
    const own = this.#ownRules(object);
    const excluded = remaining(this.#site.lists.pick(object, "exclude", this.#objects, "time period"))
      .filter((other) => other !== name && !path.includes(other))
      .map((other) => `except ${isAlways(this.#rulesOf(other, [...path, name])) ? allDay : safeName(other)}`);
    const rules = own.length === 0 ? ["never"] : [...own, ...excluded];
    this.#rules.set(name, rules);
    return rules;
  }

  /** In Nagios, the times of a date replace those of its weekday. In Muster they add up, so the date is first taken out. */
  #ownRules(object: NagiosObject): Value[] {
    const days = [...object.fields]
      .filter(([key]) => !otherDirectives.includes(key))
      .map(([key, times]) => ({ key, times: spansOf(times) }))
      .filter(({ key, times }) => this.#isReadable(object, `${key} ${times}`));
    let rules: Value[] = weekdayRules(days.filter(({ key, times }) => weekdays.includes(key) && times !== ""));
    const dates = groupBy(
      days.filter(({ key }) => !weekdays.includes(key)),
      ({ key }) => dateKinds.findIndex((kind) => kind.test(key)),
    );
    for (const [, ofKind] of [...dates].sort(([a], [b]) => a - b)) {
      const without = rules.length === 0 ? [] : [...rules, ...ofKind.map(({ key }) => `except ${key}`)];
      const added = ofKind.filter(({ times }) => times !== "").map(({ key, times }) => ruleOf(key, times));
      rules = added.length === 0 || without.length === 0 ? [...without, ...added] : [without, ...added];
    }
    return rules;
  }

  #isReadable({ place }: NagiosObject, rule: string): boolean {
    try {
      readPeriod(rule);
      return true;
    } catch (error) {
      this.#site.report.notCarried.add(place, `"${rule.trim()}" is left out of its time period. ${messageOf(error)}`);
      return false;
    }
  }
}

function isAlways(rules: readonly Value[]): boolean {
  return rules.length === 1 && rules[0] === allDay;
}

function safeName(name: string): string {
  return name.replace(/;|(?<=^except)\s/gi, "-");
}

/** A span that ends at or before its start holds no time in Nagios, whereas in Muster it would run past midnight. */
function spansOf(times: string): string {
  const spans = times.split(",").map((span) => span.replace(/\s/g, "").replace(/\b(\d)(?=:)/g, "0$1"));
  const isEmpty = (span: string): boolean => /^\d\d:\d\d-\d\d:\d\d$/.test(span) && span.slice(6) <= span.slice(0, 5);
  return spans.filter((span) => span !== "" && !isEmpty(span)).join(", ");
}

function ruleOf(days: string, times: string): string {
  return times === allDay ? days : `${days} ${times}`;
}

/** Days with the same times share a rule, as in `Mon-Fri 09:00-17:00`. */
function weekdayRules(days: readonly { readonly key: string; readonly times: string }[]): string[] {
  const sorted = days.toSorted((a, b) => weekdays.indexOf(a.key) - weekdays.indexOf(b.key));
  return Array.from(
    groupBy(sorted, ({ times }) => times),
    ([times, same]) => {
      if (same.length === weekdays.length) return times;
      const names = same.map(({ key }) => key.slice(0, 1).toUpperCase() + key.slice(1, 3));
      const span = weekdays.indexOf(same.at(-1)?.key ?? "") - weekdays.indexOf(same[0]?.key ?? "") + 1;
      return ruleOf(span === same.length && span > 2 ? `${names[0]}-${names.at(-1)}` : names.join(","), times);
    },
  );
}
