import * as v from "valibot";
import { keysByType, readReactions, withKnownKeys } from "../../alerting/reactions/spec.js";
import { isList, isMapping, type Value } from "../../integration/value.js";
import { messageOf } from "../../runtime/errors.js";
import { type InFile, path, secret, string, structure } from "./setting.js";

const reactionList = v.pipe(
  v.custom<readonly Value[]>(() => true),
  v.rawCheck(({ dataset, addIssue }) => {
    try {
      // The folder of modules is not known yet, so `alertSetupOf` checks the types that a module may replace.
      readReactions(dataset.value as Value, () => true);
    } catch (error) {
      addIssue({ message: messageOf(error) });
    }
  }),
);

/** The options of built-in types are text and paths. A module's options keep YAML's types. */
function reactionsInFile({ typed, text, absolute }: InFile): Value {
  if (!isList(typed) || !isList(text)) return typed;
  const located = (path: Value): Value =>
    typeof path === "string" && path !== "" && !path.startsWith("ENC[") ? absolute(path) : path;
  return typed.map((item, index) => {
    const written = text[index];
    if (!isMapping(item) || !isMapping(written)) return item;
    const [reaction, texts] = [withKnownKeys(item), withKnownKeys(written)];
    const ownKeys = keysByType.get(String(texts.type).toLowerCase());
    for (const key of ["type", "name", ...(ownKeys ?? [])]) if (key in texts) reaction[key] = texts[key] ?? null;
    if (ownKeys === undefined) return reaction;
    const { ca_file, command } = reaction;
    if (ca_file !== undefined) reaction.ca_file = located(ca_file);
    // A bare name is looked up in PATH.
    if (isList(command) && String(command[0]).includes("/"))
      reaction.command = command.with(0, located(command[0] ?? null));
    return reaction;
  });
}

const addressFix = "write an address such as https://muster.example.com, with no password, query or fragment";
const pageAddress = v.pipe(
  v.string(addressFix),
  v.trim(),
  v.check((text) => text === "" || (/^https?:\/\/[^\s?#@|<>]{1,500}$/.test(text) && URL.canParse(text)), addressFix),
);

export const alertingSettings = {
  external_url: {
    ...string("", "The address at which people open the status page. Notices link to it. By default the leader's own."),
    schema: pageAddress,
  },
  reactions: {
    ...structure<readonly Value[]>(
      reactionList,
      [],
      "What to do on a hard problem and on its recovery, such as `[{type: webhook, url: ...}]`. See [alerting](alerting.md#reactions).",
    ),
    secret: true,
    fromFile: reactionsInFile,
  },
  reactions_path: path(
    "",
    "The folder of reaction modules. By default `reactions.d`, beside the folder of check files.",
  ),
  "passive_checks.key": secret("The bearer token of the webhook for passive checks. Without it the webhook is shut."),
};
