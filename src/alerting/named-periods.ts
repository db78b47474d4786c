// Writes out the periods that the setting `periods` names. Discovery does that to each config as it is read, so
// runners need no such setting, and a check restarts when its period changes.
import { buildConfig, type Config } from "../integration/config.js";
import { isList, isMapping, type Mapping, type Value } from "../integration/value.js";
import { UserError } from "../runtime/errors.js";
import { readPeriod } from "./period.js";
import { within } from "./read.js";

/** By name. No value has a name in it any more. */
export type NamedPeriods = ReadonlyMap<string, Value>;

const periodOptions = ["check_period", "notification_period"];

/** Reads the setting `periods`. Throws a `UserError`. */
export function readNamedPeriods(setting: Value): NamedPeriods {
  if (!isMapping(setting)) throw new UserError("write a map, such as {workhours: Mon-Fri 09:00-17:00}");
  const periods = new Map<string, Value>();
  const resolve = (name: string, path: readonly string[]): Value | undefined => {
    if (periods.has(name) || !Object.hasOwn(setting, name)) return periods.get(name);
    if (path.includes(name)) throw new UserError(`${[...path, name].join(" uses ")}. Break that cycle.`);
    // A period may be called after its only rule, as in `24x7: 24x7`.
    const find = (other: string): Value | undefined => (other === name ? undefined : resolve(other, [...path, name]));
    const period = withoutNames(setting[name] ?? null, find);
    within(name, () => readPeriod(period));
    periods.set(name, period);
    return period;
  };
  for (const name of Object.keys(setting)) {
    if (/;|^except\s|^\s|\s$|^$/i.test(name)) {
      throw new UserError(`"${name}" cannot name a period. Leave out ";", a first "except" and outer spaces.`);
    }
    resolve(name, []);
  }
  return periods;
}

/** The options with their periods written out. It is the same object if they name none. */
export function withPeriods(options: Mapping, periods: NamedPeriods): Mapping {
  let written = options;
  for (const key of periodOptions) {
    const value = options[key];
    const period = value === undefined ? value : withoutNames(value, (name) => periods.get(name));
    if (period !== value) written = { ...written, [key]: period ?? null };
  }
  return written;
}

export function configWithPeriods(config: Config, periods: NamedPeriods): Config {
  if (periods.size === 0) return config;
  const instances = config.instances.map((instance) => withPeriods(instance, periods));
  const isSame = instances.every((instance, index) => instance === config.instances[index]);
  return isSame ? config : buildConfig({ ...config, instances });
}

/** Each name becomes a list of its own, so that its exceptions and its time zone apply to it alone. */
function withoutNames(value: Value, find: (name: string) => Value | undefined): Value {
  let hasNames = false;
  const replace = (item: Value): Value[] => {
    if (isList(item)) return [item.flatMap(replace)];
    if (isMapping(item) && item.except !== undefined)
      return [{ ...item, except: [item.except].flat().flatMap(replace) }];
    if (typeof item !== "string") return [item];
    return item.split(";").flatMap((text): Value[] => {
      const [, except, name = ""] = /^(except\s+)?(.*)$/is.exec(text.trim()) ?? [];
      const period = find(name);
      if (period === undefined) return text.trim() === "" ? [] : [text.trim()];
      hasNames = true;
      return [except === undefined ? [period].flat() : { except: period }];
    });
  };
  const items = [value].flat().flatMap(replace);
  if (!hasNames) return value;
  return items.length === 1 && isList(items[0]) ? items[0] : items;
}
