import * as v from "valibot";
import { readNamedPeriods } from "../../alerting/named-periods.js";
import { keysByType, readReactions, withKnownKeys } from "../../alerting/reactions/spec.js";
import { isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { messageOf } from "../../runtime/errors.js";
import { duration, type InFile, path, secret, string, structure, texts } from "./setting.js";

/** A value that `read` takes without throwing. */
function readBy<T extends Value>(read: (value: Value) => unknown): v.GenericSchema<unknown, T> {
  return v.pipe(
    v.custom<T>(() => true),
    v.rawCheck(({ dataset, addIssue }) => {
      try {
        read(dataset.value as Value);
      } catch (error) {
        addIssue({ message: messageOf(error) });
      }
    }),
  );
}

/** The named periods and the folder of modules are not known yet, so `alertSetupOf` checks what depends on those. */
const reactionList = readBy<readonly Value[]>((value) => {
  const withoutPeriod = (item: Value): Value => (isMapping(item) ? { ...item, notification_period: null } : item);
  readReactions(isList(value) ? value.map(withoutPeriod) : value, () => true);
});

const handlerFix =
  "write each handler as a list of its program and arguments, such as {restart: [/usr/local/bin/restart]}";
const handlerWord = v.pipe(v.union([v.string(), v.number()], handlerFix), v.transform(String));
const handlers = v.record(v.string(), v.pipe(v.array(handlerWord, handlerFix), v.nonEmpty(handlerFix)), handlerFix);

function located(path: Value, absolute: InFile["absolute"]): Value {
  return typeof path === "string" && path !== "" && !path.startsWith("ENC[") ? absolute(path) : path;
}

/** A program with a path counts from the settings file's folder, and a bare name is looked up in PATH. */
function withProgramLocated(command: Value, absolute: InFile["absolute"]): Value {
  if (!isList(command) || !String(command[0]).includes("/")) return command;
  return command.with(0, located(command[0] ?? null, absolute));
}

function handlersInFile({ text, absolute }: InFile): Value {
  if (!isMapping(text)) return text;
  return Object.fromEntries(Object.entries(text).map(([name, words]) => [name, withProgramLocated(words, absolute)]));
}

/** The options of built-in types are text and paths. A module's options keep YAML's types. */
function reactionsInFile({ typed, text, absolute }: InFile): Value {
  if (!isList(typed) || !isList(text)) return typed;
  return typed.map((item, index) => {
    const written = text[index];
    if (!isMapping(item) || !isMapping(written)) return item;
    const [reaction, texts] = [withKnownKeys(item), withKnownKeys(written)];
    const ownKeys = keysByType.get(String(texts.type).toLowerCase());
    for (const key of ["type", "name", ...(ownKeys ?? [])]) if (key in texts) reaction[key] = texts[key] ?? null;
    if (ownKeys === undefined) return reaction;
    const { ca_file, command } = reaction;
    if (ca_file !== undefined) reaction.ca_file = located(ca_file, absolute);
    if (command !== undefined) reaction.command = withProgramLocated(command, absolute);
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
  periods: texts(
    readBy<Mapping>(readNamedPeriods),
    {},
    "[Periods](alerting.md#periods) by name, such as `{workhours: Mon-Fri 09:00-17:00}`, for checks and reactions to use.",
  ),
  event_handlers: {
    ...structure<Readonly<Record<string, readonly string[]>>>(
      handlers,
      {},
      "Programs by name, each a list with its arguments, that checks may name as their [`event_handler`](nagios.md#event-handlers).",
    ),
    secret: true,
    fromFile: handlersInFile,
  },
  event_handler_timeout: duration(30, "How long an event handler may run.", 0.1),
  "passive_checks.key": secret("The bearer token of the webhook for passive checks. Without it the webhook is shut."),
};
