// The stored form of an alert, from which a new leader takes over.

import * as v from "valibot";
import { shorten } from "../collector/result.js";
import { Alert } from "./alert.js";
import { noticeTypes } from "./notices/channel.js";
import { healthy } from "./state.js";

export const recordFormat = 1;
/** Outputs are cut to this length, which keeps the records small when thousands of checks fail at once. */
const storedOutputLength = 300;

const [text, number, boolean] = [v.string(), v.number(), v.boolean()];
const status = v.picklist([0, 1, 2, 3]);
const runners = v.array(v.object({ runner: text, zone: text }));
const problemRef = v.object({ id: text, sinceMs: number, from: v.optional(runners) });
const problemSchema = v.optional(problemRef);
const texts = v.array(text);
const subjectSchema = v.object({
  target: v.optional(text),
  address: v.optional(text),
  alias: v.optional(text),
  host_check: v.optional(boolean),
  name: text,
  check: text,
  identity: text,
  source: text,
  service: text,
  tags: texts,
  endpoints: v.optional(texts),
  endpoint_count: v.optional(number),
});
const signed = { author: text, comment: text };
const noticeSchema = v.object({
  serial: number,
  type: v.picklist(noticeTypes),
  status,
  previous: status,
  output: text,
  atMs: number,
  problem: problemSchema,
  checkRemoved: boolean,
  unreachable: v.optional(boolean),
});
const recordSchema = v.object({
  identity: text,
  digest: text,
  state: v.object({
    status,
    hard: boolean,
    attempt: number,
    streak: number,
    sinceMs: number,
    changedMs: number,
    history: v.pipe(text, v.length(healthy.history.length)),
    flapping: boolean,
  }),
  output: text,
  problem: problemSchema,
  acknowledgement: v.optional(v.object({ ...signed, sticky: boolean, atMs: number })),
  downtimes: v.array(v.object({ ...signed, id: text, startMs: number, endMs: number, flexibleMs: v.optional(number) })),
  subject: v.optional(subjectSchema),
  group: v.optional(v.object({ key: text, problem: problemRef, subject: subjectSchema })),
  unattendedMs: v.optional(number, 0),
  channels: v.array(
    v.object({
      name: text,
      told: v.object({
        open: status,
        heard: status,
        unreachable: v.optional(boolean),
        flapping: boolean,
        muted: v.optional(boolean),
        flappingMuted: v.optional(boolean),
        firedMs: number,
      }),
      serial: number,
      queue: v.array(noticeSchema),
      tags: v.optional(texts),
    }),
  ),
  startedMs: number,
  seenMs: number,
  attemptMs: number,
  staleMs: number,
  breached: boolean,
});

export function encodeAlert(alert: Alert): string {
  const fields = Object.keys(recordSchema.entries).map((key) => [key, alert[key as keyof Alert]]);
  const channels = [...alert.channels].map(([name, { told, serial, queue, tags }]) => {
    const notices = queue.map((notice) => ({ ...notice, output: shorten(notice.output, storedOutputLength) }));
    return { name, told, serial, queue: notices, tags };
  });
  return JSON.stringify({ ...Object.fromEntries(fields), output: shorten(alert.output, storedOutputLength), channels });
}

/** Throws for a damaged record. It leaves out the channels of reactions that are no longer set. */
export function decodeAlert(key: string, record: string, reactions: readonly { readonly name: string }[]): Alert {
  const { channels, ...fields } = v.parse(recordSchema, JSON.parse(record));
  const alert = Object.assign(new Alert(fields, key), fields);
  alert.recordedAs = alert.identity + alert.digest;
  alert.awaitsCheck = true;
  alert.inheritedBreach = alert.breached;
  const kept = channels.filter(({ name }) => reactions.some((reaction) => reaction.name === name));
  for (const { name, ...stored } of kept) alert.channels.set(name, { ...stored, failures: 0, last: undefined });
  return alert;
}
