// The macros that Nagios gives the programs which it calls about a state: event handlers and notification commands.
import { statusNames } from "../collector/report.js";
import { argumentMacro, expandMacros } from "../nagios/macros.js";

type StateName = (typeof statusNames)[number];

/** What is known of a check, and of its host if it has one. */
export interface MacroFacts {
  readonly name: string;
  readonly host: string;
  readonly alias: string;
  readonly address: string;
  /** A host check has `$HOSTOUTPUT$` and the like where any other check has `$SERVICEOUTPUT$`. */
  readonly kind: "host" | "service";
  readonly hostState: (typeof hostStates)[number];
  readonly state: StateName;
  readonly previousState: StateName;
  readonly hard: boolean;
  readonly output: string;
  /** When the problem began. */
  readonly sinceMs: number;
  readonly timeMs: number;
  /** Only an event handler gets these. */
  readonly attempts?: { readonly made: number; readonly most: number } | undefined;
  /** Only a notice has one. */
  readonly notificationType?: string | undefined;
}

const hostStates = ["UP", "DOWN", "UNREACHABLE"] as const;

export function stateMacros(facts: MacroFacts): ReadonlyMap<string, string> {
  const { kind, name, host, hostState, state, previousState, attempts, notificationType } = facts;
  const own = kind.toUpperCase();
  const [line = "", ...lines] = harmless(facts.output).split("\n");
  const [date, time] = new Date(facts.timeMs).toISOString().split(/[T.]/);
  const lastedS = Math.max(Math.round((facts.timeMs - facts.sinceMs) / 1000), 0);
  const macros = {
    HOSTNAME: host,
    HOSTDISPLAYNAME: host,
    HOSTALIAS: facts.alias || host,
    HOSTADDRESS: facts.address,
    HOSTSTATE: hostState,
    HOSTSTATEID: hostStates.indexOf(hostState),
    ...(kind === "service"
      ? { SERVICEDESC: name, SERVICEDISPLAYNAME: name, SERVICESTATE: state, SERVICESTATEID: statusNames.indexOf(state) }
      : {}),
    [`LAST${own}STATE`]: kind === "service" ? previousState : previousState === "OK" ? "UP" : "DOWN",
    [`${own}STATETYPE`]: facts.hard ? "HARD" : "SOFT",
    [`${own}OUTPUT`]: line,
    [`LONG${own}OUTPUT`]: lines.join("\\n"),
    [`${own}DURATIONSEC`]: lastedS,
    ...(attempts && { [`${own}ATTEMPT`]: attempts.made, [`MAX${own}ATTEMPTS`]: attempts.most }),
    ...(notificationType && { NOTIFICATIONTYPE: notificationType }),
    TIMET: Math.floor(facts.timeMs / 1000),
    LONGDATETIME: new Date(facts.timeMs).toUTCString(),
    SHORTDATETIME: `${date} ${time}`,
    DATE: date,
    TIME: time,
  };
  return new Map(Object.entries(macros).map(([macro, value]) => [macro, String(value)]));
}

/** The macros that an event handler or a reaction gets for a kind of check. */
export function macroNames(kind: MacroFacts["kind"], use: "handler" | "notice"): ReadonlySet<string> {
  const texts = { name: "", host: "", alias: "", address: "", output: "" };
  const states = { hostState: "UP", state: "OK", previousState: "OK", hard: true, sinceMs: 0, timeMs: 0 } as const;
  const ofUse = use === "handler" ? { attempts: { made: 1, most: 1 } } : { notificationType: "PROBLEM" };
  return new Set(stateMacros({ kind, ...texts, ...states, ...ofUse }).keys());
}

/** Scripts written for Nagios count on it to take the shell's characters out of a plugin's output. */
function harmless(output: string): string {
  return output.replace(/[`~$&|'"<>\0]/g, "").replaceAll(";", ":");
}

/**
 * Finds the macros of a word, and puts two of Unicode's noncharacters around their names. Secrets are revealed after this
 * and before `fillMacros`, so that a `$` in a password is no macro, and `ENC[...]` in a plugin's output no handle.
 */
export function markMacros(word: string, args: readonly string[] = []): string {
  const marked = (name: string): string | undefined => (/^\w+$/.test(name) ? `\uFDD0${name}\uFDD1` : undefined);
  return expandMacros(word, { macro: (name) => argumentMacro(name, args) ?? marked(name) });
}

/** A macro that is not known stays as it was written. */
export function fillMacros(marked: string, macros: ReadonlyMap<string, string>): string {
  return marked.replace(/\uFDD0(\w+)\uFDD1/g, (_all, name: string) => macros.get(name) ?? `$${name}$`);
}
