// What a runner sends to its leader. protocol.ts has the answers.

import * as v from "valibot";
import type { RunReport } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import type { Labels } from "../integration/selector.js";
import { isMapping } from "../integration/value.js";
import type { Holding, ResultRow } from "./protocol.js";

const listOf = <Item extends v.GenericSchema>(item: Item) => v.pipe(v.array(item), v.readonly());
const isText = (value: unknown, longest: number): boolean => typeof value === "string" && value.length <= longest;
const isTime = (value: unknown): boolean => typeof value === "number" && value >= 0 && value <= 8.64e15;
const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const word = v.pipe(v.string(), v.maxLength(253));
const time = v.custom<number>(isTime, "write Unix milliseconds");
const tags = v.array(v.string());
const names = v.pipe(v.array(v.pipe(v.string(), v.maxLength(255))), v.maxLength(10_000), v.readonly());
const watchedMetrics = v.array(v.object({ name: v.string(), tags, value: v.number() }));

/** Rows come by the ten thousand, and a schema would make reading them six times as slow. */
function isResultRow(row: unknown): boolean {
  if (!Array.isArray(row) || !isText(row[0], 64) || ![row[1], row[2], row[3]].every(isTime)) return false;
  const hasOutcome = [0, 1, 2, 3].includes(row[4]) && isText(row[5], 4000) && typeof row[6] === "boolean";
  return hasOutcome && (row.length === 7 || v.is(watchedMetrics, row[7]));
}

function isHolding(row: unknown): boolean {
  if (!Array.isArray(row) || !isText(row[0], 64) || !isText(row[1], 64)) return false;
  return (row[2] === null || isTime(row[2])) && (row[3] === null || isResultRow(row[3]));
}

const resultRow = v.custom<ResultRow>(isResultRow, "this is not a result");
const holding = v.custom<Holding>(isHolding, "this is not a held check");
const points = v.array(v.looseObject({ tags }));
const reportShape = v.looseObject({ metrics: points, serviceChecks: points, events: points, warnings: tags });
const report = v.custom<RunReport>((value) => v.is(reportShape, value), "this is not a report");

const textFields = ["digest", "identity", "name", "provider", "source", "serviceId", "nodeName", "tenant"] as const;

export const checkSchema = v.custom<Check>(
  (check) =>
    isMapping(check) &&
    textFields.every((field) => typeof check[field] === "string") &&
    isMapping(check.instance) &&
    Array.isArray(check.adIdentifiers),
  "this is not a check",
);

const labelText = /^[\w./-]{1,253}$/;
const isLabel = ([key, value]: [string, unknown]): boolean =>
  labelText.test(key) && typeof value === "string" && labelText.test(value);

/** `v.record` would drop a label named `prototype`. */
export const runnerLabelsSchema = v.custom<Labels>(
  (labels) => isMapping(labels) && Object.keys(labels).length <= 64 && Object.entries(labels).every(isLabel),
  'write a map of at most 64 labels, such as {"site": "dmz"}, with letters, digits and "_./-" in keys and values',
);

const helloSchema = v.object({
  /** The leader that asked for it. No other may believe it. */
  epoch: count,
  node: v.pipe(word, v.regex(/^\P{C}*$/u, "write printable characters")),
  /** 0 leaves it to the leader. */
  capacity: count,
  checkNames: names,
  pythonNames: v.optional(names),
  running: listOf(holding),
  stopped: listOf(holding),
  leaving: v.boolean(),
  /** It runs in a pod, which is replaced and does not come back under this name. */
  isPod: v.optional(v.boolean()),
  /** One of its outputs sends to Datadog. */
  reachesDatadog: v.optional(v.boolean()),
  /** Its output to Datadog is on, but Datadog refuses its API key. */
  keyRefused: v.optional(v.boolean()),
  /** It gives its session when it asks for secrets. One that does not lists no local checks either. */
  showsSession: v.optional(v.boolean()),
  /** What a `runner_selector` picks it by. */
  labels: v.optional(runnerLabelsSchema),
  /** It takes only the checks that ask for its pool. */
  reserved: v.optional(v.boolean()),
  /** The node or host that it runs on. */
  machine: v.optional(word),
});

const localCheckSchema = v.object({
  /** With passwords masked: the leader only shows it, and reads its alerting options. */
  check: checkSchema,
  /** Its pod is not ready, so it does not run. It is listed so that its problem stays open. */
  paused: v.boolean(),
});

/** Changes to the list of the checks that a runner found itself. A new link begins with an empty list. */
const localListingSchema = v.object({
  put: listOf(localCheckSchema),
  drop: listOf(word),
  /** The link has now listed them all. */
  complete: v.boolean(),
  /** The node whose pods the runner watches. */
  node: v.optional(word),
  isPod: v.optional(v.boolean()),
});

export const pollSchema = v.object({
  /** Random for each process, which tells apart two that share a name. */
  session: v.pipe(word, v.nonEmpty()),
  /** Rises with each poll of a session. */
  seq: count,
  /** From the answer to its hello. Empty before that. */
  link: word,
  /** Whether the leader may hold it until there are orders. */
  wait: v.boolean(),
  /** The last batch carried out, and the digest and last slot of each check that this batch stopped. */
  done: count,
  slots: v.optional(listOf(v.tuple([word, time]))),
  /** `from` counts the session's earlier results. */
  results: v.optional(v.object({ from: count, rows: listOf(resultRow) })),
  /** The ID and report of each trial that has ended. */
  trials: v.optional(listOf(v.tuple([count, report]))),
  /** Repeated until the leader has heard a poll that carried it. */
  local: v.optional(localListingSchema),
  hello: v.optional(helloSchema),
});

export type Poll = v.InferOutput<typeof pollSchema>;
export type Hello = v.InferOutput<typeof helloSchema>;
export type LocalCheck = v.InferOutput<typeof localCheckSchema>;
export type LocalListing = v.InferOutput<typeof localListingSchema>;
