import { once } from "node:events";
import { connect } from "node:http2";
import { expect, it, onTestFinished, vi } from "vitest";
import { serve, tokens } from "../api/serve.js";

function call(url: string, method: string, token = tokens.runner) {
  const session = connect(url, { rejectUnauthorized: false });
  onTestFinished(() => session.destroy());
  const stream = session.request({
    ":method": "POST",
    ":path": `/datadog.api.v1.AgentSecure/${method}`,
    "content-type": "application/grpc",
    te: "trailers",
    authorization: `Bearer ${token}`,
  });
  const received: number[] = [];
  stream.end(Buffer.alloc(5)).on("data", (chunk) => received.push(...chunk));
  return { session, stream, received, headers: once(stream, "response").then(([headers]) => headers) };
}

it.each(["StreamKubeMetadata", "TaggerFetchEntity"])(
  "answers %s with Unimplemented, and then idles out",
  async (method) => {
    const { url } = await serve([], { idleMs: 500 });
    const { headers, session } = call(url, method);
    expect(await headers).toMatchObject({ ":status": 200, "grpc-status": "12" });
    await once(session, "close");
  },
);

it.each([
  ["a leader", {}],
  ["a follower", { leader: () => undefined }],
])("holds the tagger stream on %s past the idle limit, with empty messages, until it stops", async (_name, role) => {
  const { url, server } = await serve([], { idleMs: 1000, ...role });
  const { stream, headers, received } = call(url, "TaggerStreamEntities");
  expect(await headers).toMatchObject({ ":status": 200, "content-type": "application/grpc" });
  expect(await headers).not.toHaveProperty("grpc-status");
  await expect.poll(() => received.slice(0, 15)).toEqual(Array(15).fill(0));
  const [[trailers]] = await Promise.all([once(stream, "trailers"), server.close()]);
  expect(trailers).toMatchObject({ "grpc-status": "14" });
});

it("refuses the tagger stream to a wrong token only after a pause", async () => {
  const { url } = await serve([]);
  vi.useFakeTimers({ toFake: ["setTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  const { headers, session } = call(url, "TaggerStreamEntities", "wrong");
  const answered = vi.fn();
  void headers.then(answered);
  const roundTrip = () => once(session.request({ ":path": "/" }).resume(), "close");
  await roundTrip();
  vi.advanceTimersByTime(4999);
  await roundTrip();
  expect(answered).not.toHaveBeenCalled();
  vi.advanceTimersByTime(1);
  expect(await headers).toMatchObject({ ":status": 200, "grpc-status": "16" });
});
