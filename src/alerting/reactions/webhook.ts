import { shorten } from "../../collector/result.js";
import type { AlertEvent, Sender } from "./event.js";
import { postJson } from "./http.js";
import { readUrl } from "./spec.js";

/** Posts each event whole. Slack and its likes show `text` and ignore the rest. */
export const webhookSender: Sender = {
  concurrency: 8,
  batchSize: 1,
  async send([event], options, signal, env) {
    await postJson(readUrl(options.url), { ...event, text: slackText(event, 1000) }, options, signal, env);
    return "done";
  },
};

/** Slack takes about one message a second, so events that wait share one. */
export const slackSender: Sender = {
  concurrency: 1,
  batchSize: 30,
  async send(events, options, signal, env) {
    const text = events.map((event) => slackText(event, events.length === 1 ? 1000 : 100)).join("\n");
    await postJson(readUrl(options.url), { text, unfurl_links: false, unfurl_media: false }, options, signal, env);
    return "done";
  },
};

/** Escaped, so that no name or output can mention a channel, disguise a link or leave its code block. */
function slackText({ summary, output }: AlertEvent, outputLength: number): string {
  const quoted = output === "" ? "" : `\n\`\`\`${shorten(output, outputLength).replaceAll("`", "'")}\`\`\``;
  return (summary.replaceAll("`", "'") + quoted)
    .replaceAll("&", "&amp;")
    .replaceAll("<", "&lt;")
    .replaceAll(">", "&gt;");
}
