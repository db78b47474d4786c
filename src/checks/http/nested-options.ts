import type { OptionFault } from "../../integration/options.js";
import { isMapping, type Mapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { readTextFile } from "../../runtime/text.js";
import { parseHttpUrl } from "../net/address.js";
import { tlsVersionFaults } from "../net/tls-options.js";
import { faultsIn, IgnoredError, mapIn, regexIn, strayKeyFaults, textIn, unsupportedError } from "../options.js";
import { proxyFaults } from "./proxy.js";

export type Header = readonly [name: string, value: string];

/** What the schema cannot say of the HTTP options, and of the URL in the option `url`. */
export function httpFaults(url: string, instance: Mapping, initConfig: Value, parseUrl = parseHttpUrl): OptionFault[] {
  return [
    ...faultsIn(instance[url], (given) => parseUrl(String(given), url)),
    ...faultsIn(instance.headers, (headers) => headersIn(headers, "headers")),
    ...faultsIn(instance.extra_headers, (headers) => headersIn(headers, "extra_headers")),
    ...faultsIn(instance.auth_type, requireKnownAuthType),
    ...tokenFaults(instance.auth_token),
    ...tlsVersionFaults(instance.tls_protocols_allowed, "tls_protocols_allowed"),
    ...proxyFaults({ instance, initConfig }),
  ];
}

function requireKnownAuthType(type: Value): void {
  if (/^(basic|digest|ntlm|kerberos|aws)$/i.test(String(type))) return;
  throw new IgnoredError('The option "auth_type" names no known type, so it counts as basic. Write basic or digest.');
}

function tokenFaults(value: Value | undefined): OptionFault[] {
  const faults = faultsIn(value, tokenReaderIn);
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
function checkedHeader(name: string, value: string, option: string): Header {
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

/** Gives the function that reads the token's file, and makes a header of it. */
export function tokenReaderIn(value: Value): () => Promise<Header> {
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
  const name = textIn(writer.name, "auth_token.writer.name");
  const [, template] = checkedHeader(
    name,
    textIn(writer.value ?? placeholder, "auth_token.writer.value"),
    "auth_token",
  );
  if (placeholder === "" || !template.includes(placeholder)) {
    throw new UserError('The option "auth_token.writer.value" must hold the placeholder, as in "Bearer <TOKEN>".');
  }
  const path = textIn(reader.path, "auth_token.reader.path");
  return async () => {
    const content = await readTextFile(path, 2 ** 20);
    const token = pattern ? pattern.exec(content)?.[1] : content.trim();
    if (token) return checkedHeader(name, template.split(placeholder).join(token), "auth_token");
    throw new UserError(`${path}: It holds no token${pattern ? " that auth_token's pattern matches" : ""}.`);
  };
}
