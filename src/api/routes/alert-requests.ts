// What the routes of alerts and of downtimes share in reading a request.

import * as v from "valibot";
import type { Downtime } from "../../alerting/downtimes/downtime.js";
import { NoSuchCheckError } from "../../alerting/lookup.js";
import { durationReader, within } from "../../alerting/read.js";
import { UnavailableError } from "../../alerting/store.js";
import { UserError } from "../../runtime/errors.js";
import { type Route, text } from "../../transport/route.js";
import { byNamespace, leaderRoute } from "../route-kinds.js";

export const words = (max: number): v.GenericSchema<string> =>
  v.pipe(v.string("write text"), v.maxLength(max, `write at most ${max} characters`));
export const scalar = v.union([v.string(), v.number()], "write text or a number");
export const body = <Entries extends v.ObjectEntries>(entries: Entries): v.StrictObjectSchema<Entries, string> =>
  v.strictObject(entries, `write an object with the keys ${Object.keys(entries).join(", ")}, and no others`);

export const authorship = { author: v.optional(words(100), ""), comment: v.optional(words(500), "") };
export const downtimeFields = {
  ...authorship,
  start: v.optional(words(64)),
  end: v.optional(words(64)),
  duration: v.optional(scalar),
};

type DowntimeBody = v.InferOutput<v.ObjectSchema<typeof downtimeFields, undefined>> & {
  readonly flexible?: string | number;
};

/** `path` follows `/muster/v1/`. */
export function alertRoute(name: string, method: Route["method"], path: string, handle: Route["handle"]): Route {
  const route = leaderRoute(name, method, `/muster/v1/${path}`, async (request) => {
    try {
      return await handle(request);
    } catch (error) {
      if (error instanceof UnavailableError) return text(error.message, 503);
      if (error instanceof NoSuchCheckError) return text(error.message, 404);
      throw error;
    }
  });
  return byNamespace(route);
}

export function readDowntime(body: DowntimeBody, nowMs: number): Omit<Downtime, "id"> {
  const { author, comment, start, end, duration, flexible } = body;
  const lengthMs = (key: string, value: string | number): number => within(key, () => durationReader(1)(value));
  const startMs = start === undefined ? nowMs : readInstant("start", start);
  const flexibleMs = flexible === undefined ? undefined : lengthMs("flexible", flexible);
  const until = (endMs: number): Omit<Downtime, "id"> => ({ author, comment, startMs, endMs, flexibleMs });
  if (end !== undefined && duration === undefined) return until(readInstant("end", end));
  if (end === undefined && duration !== undefined) return until(startMs + lengthMs("duration", duration));
  throw new UserError("Give a downtime either a duration, such as 2h, or an end.");
}

/** Reads an ISO time. It must have an offset, since the caller's time zone is not known here. */
function readInstant(key: string, written: string): number {
  const date = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)$/i.exec(written)?.[1];
  const ms = Date.parse(written);
  // `Date` would read 30 February as a day in March.
  if (date !== undefined && !Number.isNaN(ms) && new Date(date).toISOString().startsWith(date)) return ms;
  throw new UserError(
    `${key}: "${written}" is not a time. Write one such as 2030-01-31T22:00Z or 2030-01-31T23:00+01:00.`,
  );
}
