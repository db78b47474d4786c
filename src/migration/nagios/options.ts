/** Options that hosts, services, contacts and escalations write in the same way. */
import type { NagiosObject } from "./inheritance.js";
import type { Monitored } from "./site.js";

const causesByOption = {
  host: new Map(Object.entries({ d: "CRITICAL", u: "UNREACHABLE", r: "OK", f: "FLAPPING" })),
  service: new Map(Object.entries({ w: "WARNING", c: "CRITICAL", u: "UNKNOWN", r: "OK", f: "FLAPPING" })),
};

/** What a host or a service can give a notice for, in the words of `call_on`. */
export const everyCause = { host: [...causesByOption.host.values()], service: [...causesByOption.service.values()] };

/** The first letters of a list such as `w,u,c` or `warning, critical`. `downtime` is `s`, to tell it from `down`. */
export function lettersIn({ fields }: NagiosObject, key: string): string[] | undefined {
  const options = fields.get(key)?.split(/[\s,]+/);
  return options?.map((option) => (option === "downtime" ? "s" : option.slice(0, 1)));
}

/** Without the directive, every cause counts. */
export function causesIn(object: NagiosObject, key: string, kind: Monitored["kind"]): string[] {
  const letters = lettersIn(object, key) ?? ["a"];
  return [...causesByOption[kind]].flatMap(([letter, cause]) =>
    letters.includes(letter) || letters.includes("a") ? cause : [],
  );
}

/** `90s`, `5m` or `2h`. */
export function durationOf(seconds: number): string {
  if (seconds % 60 !== 0 || seconds === 0) return `${seconds}s`;
  return seconds % 3600 === 0 ? `${seconds / 3600}h` : `${seconds / 60}m`;
}
