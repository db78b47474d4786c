/** Carries polls between a worker thread and the dispatcher's thread, over the two ports of a `MessageChannel`. */
import type { MessagePort } from "node:worker_threads";
import { messageOf } from "../../runtime/errors.js";
import { childController } from "../../runtime/loops.js";
import type { CheckDispatcher } from "./check-dispatcher.js";
import type { SendPoll } from "./worker.js";

/** A poll, or the answer with the same number. */
interface Message {
  readonly number: number;
  readonly text?: string | undefined;
  readonly error?: string;
}

/** The dispatcher's end. The port closes when the worker's thread ends, and its checks then move after 2 s. */
export function answerOnPort(dispatcher: CheckDispatcher, worker: string, port: MessagePort): void {
  const connection = childController(new AbortController().signal);
  port.once("close", () => connection.abort());
  port.on("message", ({ number, text = "" }: Message) => {
    dispatcher.answer(worker, text, connection.signal).then(
      (answer) => port.postMessage({ number, text: answer } satisfies Message),
      (error: unknown) => port.postMessage({ number, error: messageOf(error) } satisfies Message),
    );
  });
}

/** The worker's end: the `send` of `runWorker`. Close the port when that has returned, so that the thread can end. */
export function sendOnPort(port: MessagePort): SendPoll {
  const waiting = new Map<number, (answer: Message) => void>();
  let lastNumber = 0;
  port.on("message", (answer: Message) => waiting.get(answer.number)?.(answer));
  return (poll, signal) =>
    new Promise((resolve, reject) => {
      const number = ++lastNumber;
      waiting.set(number, ({ text, error }) => (error === undefined ? resolve(text) : reject(new Error(error))));
      // `runWorker` aborts the signal of every poll once it is over.
      signal.addEventListener("abort", () => waiting.delete(number), { once: true });
      port.postMessage({ number, text: poll } satisfies Message);
    });
}
