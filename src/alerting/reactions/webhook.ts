import { shorten } from "../../collector/result.js";
import type { AlertEvent, Sender } from "./event.js";
import { postJson } from "./http.js";
import { readUrl } from "./spec.js";

/** Slack splits a longer message, which breaks its code blocks. */
const longestText = 4000;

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
  fits: (events) => sharedText(events).length <= longestText,
  async send(events, options, signal, env) {
    const text = sharedText(events);
    await postJson(readUrl(options.url), { text, unfurl_links: false, unfurl_media: false }, options, signal, env);
    return "done";
  },
};

function sharedText(events: readonly AlertEvent[]): string {
  return events.map((event) => slackText(event, events.length === 1 ? 1000 : 100)).join("\n");
}

function slackText({ summary, output, url }: AlertEvent, outputLength: number): string {
  const fence = "```";
  const line = escaped(summary, longestText / 2) + (url === "" ? "" : ` (<${escaped(url, 1000)}|incident>)`);
  if (output === "") return line;
  const room = longestText - line.length - 1 - 2 * fence.length;
  return `${line}\n${fence}${escaped(shorten(output, outputLength), room)}${fence}`;
}

/** No name or output can then mention a channel, disguise a link or leave its code block. A cut splits no escape. */
function escaped(text: string, longest: number): string {
  const safe = text.replaceAll("`", "'").replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  return shorten(safe, longest).replace(/&[a-z]*…$/, "…");
}
