import { isDeepStrictEqual } from "node:util";
import * as v from "valibot";
import type { Mapping } from "../../integration/value.js";
import { sleep } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { childController } from "../../runtime/loops.js";
import { revealSetting } from "../../secrets/setting.js";
import { readBody } from "../../transport/http-client.js";
import { type Alert, newId } from "../alert.js";
import type { TermContext } from "../alerting.js";
import { addressOf } from "../notices/notifier.js";
import type { Subject } from "../subject.js";
import { apiUrl, labelsOf } from "./alertmanager.js";
import { incidentUrl } from "./event.js";
import { request } from "./http.js";
import { type Reaction, readTextMap } from "./spec.js";

interface Wanted {
  readonly subject: Subject;
  readonly author: string;
  readonly comment: string;
  /** Undefined for an acknowledgement, which has no end. */
  readonly untilMs: number | undefined;
}

/** By the alert's key. With `keep`, a silence that exists stays for now, and none is made. */
type Plan = ReadonlyMap<string, Wanted | "keep">;

const lookEveryMs = 2000;
const compareEveryMs = 30_000;
const retryMs = 10_000;
/**
 * The silence of an acknowledgement lasts this long, and is renewed. So it ends by itself if Muster is gone, but only
 * after the alert, which is valid for an hour.
 */
const acknowledgedMs = 3 * 3_600_000;
const renewWithinMs = 2 * 3_600_000;
const maxListBytes = 64 * 2 ** 20;

const text = v.string();
const silenceSchema = v.object({
  id: text,
  status: v.object({ state: text }),
  matchers: v.array(v.object({ name: text, value: text })),
  startsAt: text,
  endsAt: text,
  createdBy: text,
  comment: text,
});
const listSchema = v.pipe(text, v.parseJson(), v.array(silenceSchema));

type Silence = v.InferOutput<typeof silenceSchema>;

/**
 * Gives each firing alert that is acknowledged or in downtime one silence in Alertmanager. It remembers none of them:
 * it compares the silences that carry its mark with those that should exist, so a new leader carries on where the last
 * one stopped.
 */
export class AlertmanagerSilences {
  /** Why the latest comparison failed. Undefined if it worked. */
  fault: string | undefined;
  readonly #reaction: Reaction;
  readonly #context: TermContext;

  constructor(reaction: Reaction, context: TermContext) {
    this.#reaction = reaction;
    this.#context = context;
  }

  async run(): Promise<void> {
    const { engine, term, clock, secrets, log } = this.#context;
    let carriedOut: Plan | undefined;
    let comparedAtMs = 0;
    for (; !term.signal.aborted; await sleep(this.fault ? retryMs : lookEveryMs, term.signal, clock)) {
      if (!engine.knowsChecks || !term.isCurrent()) continue;
      const plan = this.#plan();
      const isDue = plan.size > 0 && clock.now() - comparedAtMs >= compareEveryMs;
      if (!isDue && isDeepStrictEqual(plan, carriedOut)) continue;
      try {
        carriedOut = (await this.#carryOut(plan)) ? plan : undefined;
        comparedAtMs = clock.now();
        this.fault = undefined;
      } catch (error) {
        if (term.signal.aborted) return;
        const fault = `Its silences cannot be set. ${secrets.mask(messageOf(error))}`;
        if (fault !== this.fault) log.warn({ reaction: this.#reaction.name, error: fault }, "A reaction failed");
        [this.fault, carriedOut] = [fault, undefined];
      }
    }
  }

  #plan(): Plan {
    const { engine, clock, pageUrl } = this.#context;
    const plan = new Map<string, Wanted | "keep">();
    for (const alert of engine.alerts.all) {
      const channel = alert.channels.get(this.#reaction.name);
      if (channel === undefined) continue;
      const isFiring = channel.told.open !== 0 || channel.told.flapping;
      const reason = isFiring ? this.#reasonOf(alert, clock.wall()) : undefined;
      const subject = reason && addressOf(alert, this.#reaction).subject;
      if (reason !== undefined && subject !== undefined) {
        const comment = `${reason.comment}\n${incidentUrl(pageUrl, alert.problem?.id)}`;
        plan.set(alert.key, { ...reason, comment, subject });
      } else if (channel.queue.length > 0 || (isFiring && alert.check === undefined)) {
        // If its silence ended before Alertmanager has heard of the recovery, the alert would page.
        plan.set(alert.key, "keep");
      }
    }
    return plan;
  }

  #reasonOf({ check, acknowledgement }: Alert, nowMs: number): Omit<Wanted, "subject"> | undefined {
    const downtime = check && this.#context.engine.downtimeOf(check, nowMs);
    const cause = acknowledgement ?? downtime;
    if (cause === undefined) return undefined;
    return {
      author: cause.author || "Muster",
      comment: `${acknowledgement ? "Acknowledged" : "In downtime"} in Muster${cause.comment ? `: ${cause.comment}` : "."}`,
      untilMs: acknowledgement ? undefined : downtime?.endMs,
    };
  }

  /** False if it must be tried again, because the store has not said yet whose silences are this installation's. */
  async #carryOut(plan: Plan): Promise<boolean> {
    const { store, secrets } = this.#context;
    if (store.installation.first === undefined) {
      if ((await store.commit(lookEveryMs)) !== undefined) return false;
      // Without an ID, this installation has never made a silence.
      if ([...plan.values()].every((wanted) => wanted === "keep")) return store.installation.first === undefined;
      if (store.installation.first === undefined) store.installation.add(newId());
      await store.commit(lookEveryMs);
    }
    const options = await revealSetting(secrets, "reactions", this.#reaction.options);
    const mark = `\n[muster ${store.installation.first} ${this.#reaction.name}/`;
    const found = new Map<string, Silence>();
    const surplus: Silence[] = [];
    for (const silence of await this.#list(options)) {
      const lastLine = silence.comment.slice(silence.comment.lastIndexOf("\n"));
      if (silence.status.state === "expired" || !lastLine.startsWith(mark)) continue;
      const key = lastLine.slice(mark.length, -1);
      if (plan.has(key) && !found.has(key)) found.set(key, silence);
      else surplus.push(silence);
    }
    for (const { id } of surplus) await this.#call("DELETE", `silence/${encodeURIComponent(id)}`, options);
    const errors: unknown[] = [];
    for (const [key, wanted] of plan) {
      if (wanted === "keep") continue;
      const body = this.#changeOf(found.get(key), { ...wanted, comment: `${wanted.comment}${mark}${key}]` }, options);
      // One silence that Alertmanager refuses must not keep back the others.
      if (body !== undefined) await this.#call("POST", "silences", options, body).catch((error) => errors.push(error));
      if (errors.length >= 10) break;
    }
    if (errors.length > 0) throw errors[0];
    return true;
  }

  /** What to post, or undefined if the silence is as it should be. Given an ID, Alertmanager replaces that silence. */
  #changeOf(silence: Silence | undefined, wanted: Wanted, options: Mapping): object | undefined {
    const { subject, author, comment, untilMs } = wanted;
    const nowMs = this.#context.clock.wall();
    // It matches every severity, since a downtime or a sticky acknowledgement outlasts a change of state.
    const { severity: _severity, ...labels } = labelsOf(subject, readTextMap(options, "labels"));
    if (silence !== undefined) {
      const endMs = Date.parse(silence.endsAt);
      const endsRight = untilMs === undefined ? endMs > nowMs + renewWithinMs : Math.abs(endMs - untilMs) < 1000;
      const matched = Object.fromEntries(silence.matchers.map(({ name, value }) => [name, value]));
      const saysSame = silence.createdBy === author && silence.comment === comment;
      if (endsRight && saysSame && isDeepStrictEqual(matched, labels)) return undefined;
    }
    return {
      id: silence?.id,
      matchers: Object.entries(labels).map(([name, value]) => ({ name, value, isRegex: false })),
      // Alertmanager moves a start in the past to its own now, so a clock that is ahead of it delays nothing.
      startsAt: silence?.startsAt ?? new Date(0).toISOString(),
      endsAt: new Date(untilMs ?? nowMs + acknowledgedMs).toISOString(),
      createdBy: author,
      comment,
    };
  }

  async #list(options: Mapping): Promise<Silence[]> {
    const listed = v.safeParse(listSchema, await this.#call("GET", "silences", options));
    if (listed.success) return listed.output;
    throw new Error("The answer is not a list of silences, or is over 64 MB. Check the reaction's url.");
  }

  async #call(method: "GET" | "POST" | "DELETE", route: string, options: Mapping, body?: object): Promise<string> {
    const { term, clock, env } = this.#context;
    if (!term.isCurrent()) throw new Error("This replica may no longer lead.");
    const call = childController(term.signal);
    const cancelTimeout = clock.after(this.#reaction.timeoutMs, () => call.abort(new Error("no answer in time")));
    try {
      const reply = await request({ method, url: apiUrl(options, route), body }, options, call.signal, env);
      return String(await readBody(reply, maxListBytes));
    } finally {
      cancelTimeout();
      call.abort();
    }
  }
}
