import * as v from "valibot";
import type { RunReport } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import { isMapping } from "../integration/value.js";
import type { Holding, Poll, ResultRow } from "./protocol.js";

const isText = (value: unknown, longest: number): boolean => typeof value === "string" && value.length <= longest;
const isTime = (value: unknown): boolean => typeof value === "number" && value >= 0 && value <= 8.64e15;

const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const word = v.pipe(v.string(), v.maxLength(253));
const time = v.custom<number>(isTime, "write Unix milliseconds");
const tags = v.array(v.string());
const watchedMetrics = v.array(v.object({ name: v.string(), tags, value: v.number() }));

/** Rows come by the ten thousand, so they are checked in place and not copied. */
function isResultRow(row: unknown): boolean {
  return (
    Array.isArray(row) &&
    isText(row[0], 64) &&
    isTime(row[1]) &&
    isTime(row[2]) &&
    isTime(row[3]) &&
    [0, 1, 2, 3].includes(row[4]) &&
    isText(row[5], 4000) &&
    typeof row[6] === "boolean" &&
    (row.length === 7 || v.is(watchedMetrics, row[7]))
  );
}

function isHolding(row: unknown): boolean {
  if (!Array.isArray(row) || !isText(row[0], 64) || !isText(row[1], 64)) return false;
  return (row[2] === null || isTime(row[2])) && (row[3] === null || isResultRow(row[3]));
}

const holdings = v.array(v.custom<Holding>(isHolding, "this is not a held check"));
const points = v.array(v.looseObject({ tags }));
const reportShape = v.looseObject({ metrics: points, serviceChecks: points, events: points, warnings: tags });

const textFields = ["digest", "identity", "name", "provider", "source", "serviceId", "nodeName", "tenant"] as const;

export const checkSchema = v.custom<Check>(
  (check) =>
    isMapping(check) &&
    textFields.every((field) => typeof check[field] === "string") &&
    isMapping(check.instance) &&
    Array.isArray(check.adIdentifiers),
  "this is not a check",
);

export const pollSchema: v.GenericSchema<unknown, Poll> = v.object({
  session: v.pipe(word, v.nonEmpty()),
  seq: count,
  link: word,
  wait: v.boolean(),
  done: count,
  slots: v.optional(v.array(v.tuple([word, time]))),
  results: v.optional(
    v.object({ from: count, rows: v.array(v.custom<ResultRow>(isResultRow, "this is not a result")) }),
  ),
  trials: v.optional(
    v.array(v.tuple([count, v.custom<RunReport>((report) => v.is(reportShape, report), "this is not a report")])),
  ),
  local: v.optional(
    v.object({
      put: v.array(v.object({ check: checkSchema, paused: v.boolean() })),
      drop: v.array(word),
      complete: v.boolean(),
      node: v.optional(word),
      isPod: v.optional(v.boolean()),
    }),
  ),
  hello: v.optional(
    v.object({
      epoch: count,
      node: v.pipe(word, v.regex(/^\P{C}*$/u, "write printable characters")),
      capacity: count,
      checkNames: v.pipe(v.array(v.pipe(v.string(), v.maxLength(255))), v.maxLength(10_000)),
      running: holdings,
      stopped: holdings,
      leaving: v.boolean(),
      isPod: v.optional(v.boolean()),
      reachesDatadog: v.optional(v.boolean()),
      showsSession: v.optional(v.boolean()),
    }),
  ),
});
