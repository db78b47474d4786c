import { expect, it } from "vitest";
import { Frames } from "../../src/transport/websocket/frames.js";

/** Payloads are full of bytes that look like the other kind's header. */
const frame = (head: number[], length: number, isMessage: boolean) => ({
  bytes: Buffer.concat([Buffer.from(head), Buffer.alloc(length, isMessage ? 0x89 : 0x81)]),
  isMessage,
});
const sent = [
  frame([0x89, 0], 0, false),
  frame([0x01, 5], 5, true),
  frame([0x89, 125], 125, false),
  frame([0x80, 126, 1, 2], 258, true),
  frame([0x8a, 3], 3, false),
  frame([0x81, 127, 0, 0, 0, 0, 0, 1, 0, 1], 65_537, true),
  frame([0x89, 4], 4, false),
  frame([0x88, 2], 2, false),
];

it.each([1, 2, 3, 7, 100, 70_000])("tells messages from pings and pongs in chunks of %i bytes", (size) => {
  const bytes = Buffer.concat(sent.map((one) => one.bytes));
  const kinds = sent.flatMap((one) => Array<boolean>(one.bytes.length).fill(one.isMessage));
  const starts = Array.from({ length: Math.ceil(bytes.length / size) }, (_, n) => n * size);
  const frames = new Frames();
  const wrong = starts.filter(
    (at) => frames.take(bytes.subarray(at, at + size)) !== kinds.slice(at, at + size).includes(true),
  );
  expect(wrong).toEqual([]);
});
