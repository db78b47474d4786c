import type { OptionFault } from "../../integration/options.js";
import type { Regex } from "../../integration/regex.js";
import { isMapping, type Mapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { isPlainHttpUrl, parseHttpUrl } from "../net/address.js";
import type { ProxySettings } from "../net/network.js";
import { tlsVersionsIn } from "../net/tls-options.js";
import { faultsIn, mapIn, regexIn, textIn, textsIn, unsupportedError } from "../options.js";
import { parseProxyUrl } from "./proxy.js";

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

const readers = new Map<string, (value: Value) => unknown>([
  ["headers", (headers) => headersIn(headers, "headers")],
  ["extra_headers", (headers) => headersIn(headers, "extra_headers")],
  ["auth_token", tokenSourceIn],
  ["tls_protocols_allowed", (versions) => tlsVersionsIn(versions, "tls_protocols_allowed")],
]);

/** What the schema cannot say of the HTTP options, and of the URL in `urlOption`. */
export function httpFaults(urlOption: string, instance: Mapping, initConfig: Value): OptionFault[] {
  const url = instance[urlOption];
  const isPlain = typeof url === "string" && isPlainHttpUrl(url);
  const faults = isPlain ? [] : faultsIn(url, (given) => parseHttpUrl(String(given), urlOption));
  for (const option in instance) {
    const read = readers.get(option);
    if (read !== undefined) faults.push(...faultsIn(instance[option], read));
  }
  const proxy = instance.proxy ?? (isMapping(initConfig) ? initConfig.proxy : undefined);
  if (proxy !== undefined) faults.push(...faultsIn(proxy, proxyIn));
  return faults;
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
  return Object.entries(mapIn(value, option)).map(([name, text]) =>
    checkedHeader(name, textIn(text ?? "", `${option}.${name}`), option),
  );
}

export function proxyIn(value: Value): ProxySettings {
  const given = mapIn(value, "proxy", ["http", "https", "no_proxy"]);
  const [http, https] = ["http", "https"].map((scheme) => {
    const url = textIn(given[scheme] ?? "", `proxy.${scheme}`);
    if (/^socks/i.test(url) && url.includes("://")) throw unsupportedError(`a SOCKS proxy in "proxy.${scheme}"`);
    if (url !== "") parseProxyUrl(url, `proxy.${scheme}`);
    return url;
  });
  const { no_proxy } = given;
  return {
    http,
    https,
    noProxy: typeof no_proxy === "string" ? no_proxy.split(/[,;]/) : textsIn(no_proxy, "proxy.no_proxy"),
  };
}

export function tokenSourceIn(value: Value): TokenSource {
  const parts = mapIn(value, "auth_token", ["reader", "writer"]);
  const { type } = mapIn(parts.reader, "auth_token.reader");
  if (type === "oauth" || type === "dcos_auth") throw unsupportedError(`"auth_token.reader.type: ${type}"`);
  const reader = mapIn(parts.reader, "auth_token.reader", ["type", "path", "pattern"]);
  const writer = mapIn(parts.writer, "auth_token.writer", ["type", "name", "value", "placeholder"]);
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
