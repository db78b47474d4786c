import type { OptionFault } from "../../integration/options.js";
import type { Regex } from "../../integration/regex.js";
import { isMapping, type Mapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { parseHttpUrl } from "../net/address.js";
import { tlsVersionFaults } from "../net/tls-options.js";
import { faultsIn, ignoredError, mapIn, regexIn, strayKeyFaults, textIn, unsupportedError } from "../options.js";
import { proxyFaults } from "./proxy.js";

export type Header = readonly [name: string, value: string];

/** A header whose value holds the content of a file. */
export interface TokenSource {
  readonly path: string;
  /** Its one group is the token. Without it, the whole file is. */
  readonly pattern?: Regex | undefined;
  readonly header: string;
  readonly template: string;
  readonly placeholder: string;
}

const faultFinders = new Map<string, (value: Value, option: string) => OptionFault[]>([
  ["headers", headerFaults],
  ["extra_headers", headerFaults],
  ["auth_type", authTypeFaults],
  ["auth_token", tokenFaults],
  ["tls_protocols_allowed", tlsVersionFaults],
]);

/** What the schema cannot say of the HTTP options, and of the URL in `urlOption`. */
export function httpFaults(
  urlOption: string,
  instance: Mapping,
  initConfig: Value,
  parseUrl = parseHttpUrl,
): OptionFault[] {
  const faults = faultsIn(instance[urlOption], (given) => parseUrl(String(given), urlOption));
  for (const option in instance) {
    const find = faultFinders.get(option);
    if (find !== undefined) faults.push(...find(instance[option] ?? null, option));
  }
  return faults.concat(proxyFaults({ instance, initConfig }));
}

function headerFaults(value: Value, option: string): OptionFault[] {
  return faultsIn(value, (headers) => headersIn(headers, option));
}

function authTypeFaults(value: Value): OptionFault[] {
  return faultsIn(value, (type) => {
    if (/^(basic|digest|ntlm|kerberos|aws)$/i.test(String(type))) return;
    throw ignoredError('The option "auth_type" names no known type, so it counts as basic. Write basic or digest.');
  });
}

function tokenFaults(value: Value): OptionFault[] {
  const faults = faultsIn(value, tokenSourceIn);
  if (faults.length > 0 || !isMapping(value)) return faults;
  return [
    ...strayKeyFaults(value, "auth_token", ["reader", "writer"]),
    ...strayKeyFaults(value.reader, "auth_token.reader", ["type", "path", "pattern"]),
    ...strayKeyFaults(value.writer, "auth_token.writer", ["type", "name", "value", "placeholder"]),
  ];
}

/** Whether it can be a method or a header's name. */
export function isHttpToken(text: string): boolean {
  return /^[\w!#$%&'*+.^`|~-]+$/.test(text);
}

/** Refuses text that would end the header, and so start another. */
export function checkedHeader(name: string, value: string, option: string): Header {
  if (!isHttpToken(name))
    throw new UserError(`A header's name in "${option}" is not valid. Leave out spaces and colons.`);
  if (/[\r\n\0]/.test(value.trim())) {
    throw new UserError(`The header ${name} of "${option}" holds a line break. Keep its value on one line.`);
  }
  return [name, value.trim()];
}

export function headersIn(value: Value | undefined, option: string): Header[] {
  return Object.entries(mapIn(value, option)).map(([name, text]) => {
    // Datadog sends each value as Python prints it.
    if (typeof text === "object" && text !== null) throw unsupportedError(`a list or a map as a header in "${option}"`);
    return checkedHeader(name, text === true ? "True" : text === false ? "False" : String(text ?? ""), option);
  });
}

export function tokenSourceIn(value: Value): TokenSource {
  const parts = mapIn(value, "auth_token");
  const reader = mapIn(parts.reader, "auth_token.reader");
  const { type } = reader;
  if (type === "oauth" || type === "dcos_auth") throw unsupportedError(`"auth_token.reader.type: ${type}"`);
  const writer = mapIn(parts.writer, "auth_token.writer");
  if (type !== "file" || writer.type !== "header") {
    throw new UserError('The option "auth_token" needs a reader of "type: file" and a writer of "type: header".');
  }
  const patternOption = "auth_token.reader.pattern";
  const pattern = reader.pattern ? regexIn(textIn(reader.pattern, patternOption), patternOption, "exec") : undefined;
  if (pattern && pattern.groupCount !== 1) throw new UserError(`The regex in "${patternOption}" must have one group.`);
  const placeholder = textIn(writer.placeholder ?? "<TOKEN>", "auth_token.writer.placeholder");
  const [header, template] = checkedHeader(
    textIn(writer.name, "auth_token.writer.name"),
    textIn(writer.value ?? placeholder, "auth_token.writer.value"),
    "auth_token",
  );
  if (placeholder === "" || !template.includes(placeholder)) {
    throw new UserError('The option "auth_token.writer.value" must hold the placeholder, as in "Bearer <TOKEN>".');
  }
  return { path: textIn(reader.path, "auth_token.reader.path"), pattern, header, template, placeholder };
}
