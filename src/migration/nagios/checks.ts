/** Works out the instance that each host's check and each service needs. Equal ones are merged later. */
import { maxDependencies } from "../../alerting/rules.js";
import { macroNames } from "../../alerting/state-macros.js";
import { statusNames } from "../../collector/report.js";
import { canonicalJson, type Mapping, type Value } from "../../integration/value.js";
import { SetMap } from "../../runtime/set-map.js";
import { splitCall } from "./command-line.js";
import type { Commands } from "./commands.js";
import type { Contacts } from "./contacts.js";
import { type Link, linksOf } from "./dependencies.js";
import { defaultReminderIntervals, Escalations } from "./escalations.js";
import type { ImportedHost, ImportedHosts } from "./hosts.js";
import { isOn, type NagiosObject, numberIn } from "./inheritance.js";
import { forHostCheck } from "./macros.js";
import { slug, UniqueNames } from "./names.js";
import { causesIn, durationOf, everyCause } from "./options.js";
import type { Periods } from "./periods.js";
import type { Monitored, Site } from "./site.js";

export interface ImportedCheck {
  readonly monitored: Monitored;
  readonly type: "nagios" | "passive";
  readonly instance: Mapping;
}

interface Parts {
  readonly site: Site;
  readonly hosts: ImportedHosts;
  readonly commands: Commands;
  readonly contacts: Contacts;
  readonly periods: Periods;
}

/** How a check's results come about. */
interface Results extends Pick<ImportedCheck, "type" | "instance"> {
  /** The longest time between two, or 0 if nothing says. */
  readonly everyS: number;
}

const defaultCheckIntervals = 5;
/** What Nagios adds to the interval where there is no `freshness_threshold`. */
const freshnessLatencyS = 15;

export class Checks {
  /** The setting `event_handlers`. */
  readonly handlers = new Map<string, readonly string[]>();
  readonly #parts: Parts;
  readonly #site: Site;
  readonly #escalations: Escalations;
  readonly #handlerNames = new UniqueNames();
  readonly #handlersByCommand = new Map<string, string>();

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#site = parts.site;
    this.#escalations = new Escalations(parts.site, parts.contacts, parts.periods);
  }

  list(): ImportedCheck[] {
    const carried = new Map<Monitored, Results>();
    for (const monitored of this.#site.monitored()) {
      const results = this.#resultsOf(monitored);
      if (results !== undefined) carried.set(monitored, results);
    }
    const links = linksOf(this.#site, this.#parts.periods);
    const groups = new SetMap<Monitored, string>();
    for (const [group, services] of this.#site.serviceGroups) for (const each of services) groups.add(each, group);

    return Array.from(carried, ([monitored, { type, instance, everyS }]) => {
      const { kind, object } = monitored;
      const dependencies = this.#dependenciesOf(monitored, links.get(monitored) ?? [], carried);
      const handler = this.#handlerOf(monitored);
      const tags = Array.from(groups.get(monitored), (group) => text(`servicegroup:${group}`));
      const all = {
        name: this.#nameOf(monitored),
        ...(kind === "host" && { host_check: true }),
        ...instance,
        ...this.#alertOptionsOf(monitored, everyS),
        ...(isOn(object, "is_volatile", false) && { volatile: true }),
        ...(dependencies.length > 0 && { depends_on: dependencies }),
        ...(handler !== undefined && { event_handler: handler }),
        ...(tags.length > 0 && { tags }),
      };
      return { monitored, type, instance: all };
    });
  }

  #nameOf({ kind, host, description }: Monitored): string {
    if (kind === "service") return text(description);
    return this.#site.services.get(host)?.has("Host") ? "Host check" : "Host";
  }

  /** Undefined if there would be none. */
  #resultsOf(monitored: Monitored): Results | undefined {
    const { kind, object, host } = monitored;
    const { main, report } = this.#site;
    const hasCommand = Boolean(object.fields.get("check_command"));
    const intervals = numberIn(object, "check_interval", defaultCheckIntervals);
    // A host with the interval 0 is still checked when a service on it fails, but such a service never is.
    const isScheduled = isOn(object, "active_checks_enabled") && (intervals > 0 || kind === "host");
    if (!isScheduled || main.get(`execute_${kind}_checks`) === "0") return this.#passiveOf(monitored);
    if (!hasCommand && kind === "host") return undefined;
    const command = this.#parts.commands.forCheck(monitored, this.#parts.hosts.get(host) as ImportedHost);
    if (command === undefined) return undefined;
    const everyS = Math.max(this.#site.seconds(intervals || defaultCheckIntervals), 1);
    if (intervals === 0) {
      report.warnings.add(
        object.place,
        `A host that was checked only on demand is now checked every ${durationOf(everyS)}.`,
      );
    }
    if (isOn(object, "check_freshness", false) && isOn(object, "passive_checks_enabled")) {
      report.notCarried.add(object.place, "An active check takes no passive results. Give those a check of their own.");
    }
    const timeout = Number(main.get(`${kind}_check_timeout`)) || (kind === "host" ? 30 : 60);
    const retryS = this.#site.seconds(numberIn(object, "retry_interval", 1));
    const instance = {
      command,
      ...(timeout !== 60 && { timeout }),
      min_collection_interval: everyS,
      ...(retryS > 0 && { retry_interval: durationOf(retryS) }),
    };
    return { type: "nagios", instance, everyS };
  }

  #passiveOf({ kind, object }: Monitored): Results | undefined {
    const { main, report } = this.#site;
    if (!isOn(object, "passive_checks_enabled")) {
      return void report.notCarried.add(
        object.place,
        `A check is left out, as both its active and passive checks are off.`,
      );
    }
    report.warnings.add(
      object.place,
      "It is a passive check now. Set passive_checks.key, and post its results to /muster/v1/passive/HOST/CHECK in place of NSCA or the command file.",
    );
    const watchesFreshness = (main.get(`check_${kind}_freshness`) ?? (kind === "host" ? "0" : "1")) !== "0";
    const intervalS = this.#site.seconds(numberIn(object, "check_interval", defaultCheckIntervals));
    const thresholdS = numberIn(object, "freshness_threshold", 0) || (intervalS && intervalS + freshnessLatencyS);
    if (!watchesFreshness || !isOn(object, "check_freshness", false) || thresholdS <= 0) {
      return { type: "passive", instance: {}, everyS: 0 };
    }
    return {
      type: "passive",
      instance: { freshness_threshold: durationOf(thresholdS), ...this.#staleResultOf(object) },
      everyS: thresholdS,
    };
  }

  /** Nagios runs a stale check's command, which is nearly always `check_dummy` with a state and a text. */
  #staleResultOf(object: NagiosObject): Mapping {
    const [name, ...args] = splitCall(object.fields.get("check_command") ?? "");
    const line = this.#site.commands.get(name)?.fields.get("command_line") ?? "";
    const filled = line.replace(/\$ARG(\d+)\$/g, (_macro, number) => args[number - 1] ?? "").replace(/["']/g, "");
    const [, status, output = ""] = /\/check_dummy\s+([0-3])(?:\s+(.*?))?\s*$/.exec(filled) ?? [];
    if (status !== undefined) {
      return {
        freshness_state: statusNames[Number(status)] ?? null,
        ...(output !== "" && { freshness_output: text(output) }),
      };
    }
    this.#site.report.notCarried.add(object.place, `A stale passive check turns CRITICAL, and does not run "${name}".`);
    return {};
  }

  /** Nagios notifies only on a result, so it never reminds more often than every `everyS`. */
  #alertOptionsOf(monitored: Monitored, everyS: number): Mapping {
    const { kind, object } = monitored;
    const { periods, contacts } = this.#parts;
    const causes = causesIn(object, "notification_options", kind);
    const usualCauses = everyCause[kind].filter((cause) => cause !== "UNREACHABLE");
    const notifies =
      isOn(object, "notifications_enabled") && this.#site.main.get("enable_notifications") !== "0" && causes.length > 0;
    const recipients = notifies ? this.#escalations.recipientsOf(monitored, everyS) : [];
    const reactions = contacts.reactionsFor(kind, recipients);
    if (notifies && reactions.length === 0) {
      this.#site.report.warnings.add(object.place, "It notifies nobody, as it has no contact that can be told.");
    }
    const remindS = this.#site.seconds(numberIn(object, "notification_interval", defaultReminderIntervals));
    const options: Record<string, Value | undefined> = {
      max_check_attempts: Math.min(Math.max(Math.trunc(numberIn(object, "max_check_attempts", 3)), 1), 1000),
      check_period: periods.nameIn(object, "check_period"),
      ...this.#flapOptionsOf(monitored),
      reactions,
      notify_on: reactions.length === 0 || causes.join() === usualCauses.join() ? undefined : causes,
      notification_period: periods.nameIn(object, "notification_period"),
      notification_interval: remindS > 0 ? durationOf(Math.max(remindS, everyS)) : undefined,
    };
    return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)) as Mapping;
  }

  #flapOptionsOf({ kind, object }: Monitored): Mapping {
    const { main } = this.#site;
    if (main.get("enable_flap_detection") !== "1" || !isOn(object, "flap_detection_enabled")) {
      return { flap_detection_enabled: false };
    }
    const threshold = (end: string, usual: number): number =>
      numberIn(object, `${end}_flap_threshold`, 0) || Number(main.get(`${end}_${kind}_flap_threshold`)) || usual;
    const [low, high] = [threshold("low", 20), threshold("high", 30)];
    if (low > 0 && low < high && high <= 100) {
      return low === 20 && high === 30 ? {} : { low_flap_threshold: low, high_flap_threshold: high };
    }
    this.#site.report.notCarried.add(object.place, `The flap thresholds ${low} and ${high} are out of order.`);
    return {};
  }

  #dependenciesOf(dependent: Monitored, links: readonly Link[], carried: ReadonlyMap<Monitored, Results>): Value[] {
    const { notCarried } = this.#site.report;
    const items = new Map<string, Value>();
    for (const { master, states, place } of links) {
      if (!carried.has(master) || items.size === maxDependencies) {
        const cause = carried.has(master) ? `a check takes ${maxDependencies}` : "its master has no check";
        notCarried.add(place, `A dependency is left out, as ${cause}.`);
        continue;
      }
      const service = master.host === dependent.host ? undefined : this.#parts.hosts.get(master.host)?.name;
      const isUsual = master.kind === "host" || states.join() === "CRITICAL,UNKNOWN";
      const check = this.#nameOf(master);
      const item = isUsual && !service ? check : { check, ...(service && { service }), ...(!isUsual && { states }) };
      items.set(canonicalJson(item), item);
    }
    return [...items.values()];
  }

  #handlerOf(monitored: Monitored): string | undefined {
    const { kind, object } = monitored;
    const call = object.fields.get("event_handler");
    if (!call || !isOn(object, "event_handler_enabled") || this.#site.main.get("enable_event_handlers") === "0") {
      return undefined;
    }
    const command = this.#parts.commands.forProgram(call, monitored, macroNames(kind, "handler"));
    if (command === undefined) return undefined;
    const message =
      "Event handlers run on the cluster agent's machine, and not for a failure that a host or a master explains.";
    this.#site.report.warnings.add(object.place, message);
    const name =
      this.#handlersByCommand.get(canonicalJson(command)) ?? this.#handlerNames.take(slug(splitCall(call)[0]));
    this.#handlersByCommand.set(canonicalJson(command), name);
    this.handlers.set(name, command);
    return name;
  }
}

/** Plain text, in which nothing may pass for a macro or a variable. */
function text(plain: string): string {
  return forHostCheck([{ text: plain }]);
}
