import { packageVersion } from "../../runtime/version.js";
import { describeFailure } from "../../transport/failure.js";
import { retryAfterMs } from "../../transport/http-client.js";
import { halves, inParts, type Outcome } from "../parts.js";
import { Receiver, type ReceiverOptions, type Reply, receiverUrl } from "../receiver.js";
import type { Sender } from "../send-queue.js";
import { type Chunk, joinChunks } from "./samples.js";

export interface Entry extends Chunk {
  /** The check whose samples these are. */
  readonly from: { readonly hasLeft: boolean };
}

/**
 * Prometheus's words for a sample that comes too late. It then discards the whole request, so the rest is sent again.
 * Mimir, Thanos and VictoriaMetrics keep the rest, and have other words.
 */
const lateSample = /^(out of order sample|duplicate sample for timestamp|out of bounds|too old sample)/;
/** How often one batch may be split. It bounds the requests when a receiver refuses most of the batch. */
const maxSplits = 32;
const setting = "outputs.remote_write.url";

export function writeUrl(text: string): URL {
  return receiverUrl(text, setting, "http://prometheus:9090/api/v1/write");
}

export function remoteWriteSender(options: ReceiverOptions): Sender<Entry> {
  const receiver = new Receiver(options);
  const headers = {
    "content-encoding": "snappy",
    "content-type": "application/x-protobuf",
    "user-agent": `muster/${packageVersion()}`,
    "x-prometheus-remote-write-version": "0.1.0",
  };
  return {
    name: "remote_write",
    flushMs: 1000,
    batchItems: 5000,
    prepare(batch) {
      let splits = 0;
      const send = async (entries: readonly Entry[], signal: AbortSignal): Promise<Outcome<Entry>> => {
        const body = joinChunks(entries);
        const maySplit = entries.length > 1 && splits < maxSplits;
        const outcome = await receiver.send({ headers, body }, signal, (reply) => outcomeOf(reply, entries, maySplit));
        if (outcome.kind === "split") splits++;
        return outcome;
      };
      return inParts(batch, send, (entries) => entries.reduce((sum, { samples }) => sum + samples, 0));
    },
    close: () => receiver.close(),
  };
}

function outcomeOf(reply: Reply, entries: readonly Entry[], maySplit: boolean): Outcome<Entry> {
  const { status } = reply;
  if (status >= 200 && status < 300) return { kind: "sent" };
  const said = String(reply.body);
  const isLate = lateSample.test(said);
  if (maySplit && (isLate || status === 413)) {
    // After an outage, the late samples are those of checks that have moved meanwhile. The others go first.
    const parts = [false, true].map((hasLeft) => entries.filter(({ from }) => from.hasLeft === hasLeft));
    return isLate && parts.every(({ length }) => length > 0) ? { kind: "split", parts } : halves(entries);
  }
  const reason = describeFailure(status, said, setting);
  if (isLate || (status < 500 && status !== 429)) return { kind: "refused", reason };
  return { kind: "retry", reason, afterMs: retryAfterMs(reply) };
}
