import * as v from "valibot";
import { readReactions } from "../../alerting/reactions/spec.js";
import type { Value } from "../../integration/value.js";
import { messageOf } from "../../runtime/errors.js";
import { path, secret, structure } from "./setting.js";

const reactionList = v.pipe(
  v.custom<readonly Value[]>(() => true),
  v.rawCheck(({ dataset, addIssue }) => {
    try {
      readReactions(dataset.value as Value);
    } catch (error) {
      addIssue({ message: messageOf(error) });
    }
  }),
);

export const alertingSettings = {
  reactions: {
    ...structure<readonly Value[]>(
      reactionList,
      [],
      "What to do on a hard problem and on its recovery, such as `[{type: webhook, url: ...}]`. See [alerting](alerting.md#reactions).",
    ),
    secret: true,
  },
  reactions_path: path(
    "",
    "The folder of reaction modules. By default `reactions.d`, beside the folder of check files.",
  ),
  "passive_checks.key": secret("The bearer token of the webhook for passive checks. Without it the webhook is shut."),
};
