/** The variables that come from the object which a selector picked. */
import { tagValues } from "../integration/selector.js";
import type { Service } from "./listener.js";
import type { Missing } from "./variables.js";

/** Without a selector these are no variables, so the text may be part of a password. */
const noSelector: Missing = {
  reason:
    'It is an unknown variable here. Only a template with "selector" or "cel_selector", or a Check resource, has it.',
  unknown: true,
};

export function labelValue({ object }: Service, argument = ""): string | Missing {
  if (object === undefined) return noSelector;
  const { tags } = object;
  if (tags !== undefined) return withDefault("tag", argument, (key) => tagValues(tags, key)[0]);
  return withDefault("label", argument, (key) => ownValue(object.labels, key));
}

export function annotationValue({ object }: Service, argument = ""): string | Missing {
  if (object === undefined) return noSelector;
  return withDefault("annotation", argument, (key) => ownValue(object.annotations, key));
}

function ownValue(values: Readonly<Record<string, string>>, key: string): string | undefined {
  return Object.hasOwn(values, key) ? values[key] : undefined;
}

/** `argument` is a key, and after a `|` the value for an object that lacks it. */
function withDefault(what: string, argument: string, find: (key: string) => string | undefined): string | Missing {
  const [key = "", fallback] = argument.split(/\|(.*)/s);
  const value = find(key);
  if (value !== undefined) return asText(value);
  const fix = `Add it, have the selector require it, or write a default after the key, as in "${key}|none".`;
  return fallback ?? { reason: `It has no ${what} "${key}". ${fix}` };
}

/** A tenant's text must not open a secret's handle, by itself or with what stands before it. */
function asText(value: string): string | Missing {
  return /ENC\[|^(N?C)?\[/.test(value)
    ? { reason: 'Its value may not hold "ENC[" or begin with "[". Change it.' }
    : value;
}

/** Other kinds than Ingresses and routes have the URL of `%%host%%` and `%%port%%`. */
export function urlValue({ object, hosts = {}, ports = [], noHostReason, hostPending }: Service): string | Missing {
  if (object === undefined) return noSelector;
  if (object.url !== undefined) return asText(object.url);
  const [host] = Object.values(hosts);
  if (host === undefined) return { reason: noHostReason ?? "It has no address.", pending: hostPending };
  const { name = "", port } = ports.at(-1) ?? {};
  const scheme = /^https(-|$)/.test(name) || port === 443 ? "https" : "http";
  return `${scheme}://${host.includes(":") ? `[${host}]` : host}${port === undefined ? "" : `:${port}`}/`;
}

export function pathValue({ object }: Service): string | Missing {
  if (object === undefined) return noSelector;
  return object.url === undefined ? "/" : asText(new URL(object.url).pathname);
}
