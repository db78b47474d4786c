import type { Clock } from "../../runtime/clock.js";
import { alertmanagerSender } from "./alertmanager.js";
import { type CommandHost, commandSender } from "./command.js";
import type { Sender } from "./event.js";
import { moduleSender } from "./module.js";
import { slackSender, webhookSender } from "./webhook.js";

export type SenderHost = CommandHost & { readonly modulesPath: string };

/** The sender for a type of reaction. Any type that is not built in is a module, and `logPrinted` gets what it prints. */
export function senderOf(type: string, host: SenderHost, clock: Clock, logPrinted: (lines: string) => void): Sender {
  switch (type) {
    case "webhook":
      return webhookSender;
    case "slack":
      return slackSender;
    case "alertmanager":
      return alertmanagerSender(clock);
    case "command":
      return commandSender(host);
    default:
      return moduleSender(host.modulesPath, type, logPrinted);
  }
}
