/** Reads the list of targets that Prometheus's file and HTTP service discovery share. */
import * as v from "valibot";
import type { Service } from "../../autodiscovery/listener.js";
import type { Labels } from "../../integration/selector.js";
import { bareHost } from "../../runtime/address.js";
import { UserError } from "../../runtime/errors.js";
import { idPart, isAddress, plainTags } from "./entries.js";

export interface Target {
  readonly url: URL;
  readonly port: number | undefined;
  /** With `__address__`, which is the target as it was written. */
  readonly labels: Labels;
}

export interface TargetList {
  readonly targets: readonly Target[];
  /** Of the first few targets that were left out. */
  readonly faults: readonly string[];
}

type Path = readonly (string | number)[];

const maxFaults = 10;
const example = '[{"targets": ["10.0.0.7:9100"], "labels": {"env": "prod"}}]';
const text = (fix: string): v.GenericSchema<unknown, string> =>
  v.pipe(v.union([v.string(), v.number(), v.boolean()], fix), v.transform(String), v.trim());
const mapOf = (fix: string): v.GenericSchema<unknown> => v.custom((value) => !Array.isArray(value), fix);
const groupFix = "write a map with targets and labels, and no other keys";
const labelsFix = "write a map from name to value";
const group = v.strictObject(
  {
    targets: v.nullish(v.array(text("write an address, as in 10.0.0.7:9100"), "write a list of addresses"), []),
    labels: v.nullish(
      v.pipe(mapOf(labelsFix), v.record(v.string(), v.nullable(text("write text"), ""), labelsFix)),
      {},
    ),
  },
  groupFix,
);
const groups = v.array(v.pipe(mapOf(groupFix), group), `write a list, as in ${example}`);

/** Throws a `UserError` if the list has the wrong shape. `locate` names a place in it, such as `line 7`. */
export function readTargets(data: unknown, locate: (path: Path) => string): TargetList {
  const parsed = v.safeParse(groups, data, { abortEarly: true });
  if (!parsed.success) {
    const [{ path = [], message }] = parsed.issues;
    const keys = path.map(({ key }) => key as string | number);
    throw new UserError(`It is not a list of targets: at ${locate(keys)}, ${message}.`);
  }
  const targets: Target[] = [];
  const faults: string[] = [];
  for (const [groupIndex, { targets: addresses, labels }] of parsed.output.entries()) {
    // As in Prometheus, a label with no value is no label.
    const shared = Object.fromEntries(Object.entries(labels).filter(([, value]) => value !== ""));
    for (const [index, address] of addresses.entries()) {
      const target = targetOf(address, shared);
      if (target !== undefined) targets.push(target);
      else if (faults.length < maxFaults) {
        const fix = "Write a host, host:port or a URL with no password, and an IPv6 address in brackets.";
        faults.push(`The target at ${locate([groupIndex, "targets", index])} is not an address. ${fix}`);
      }
    }
  }
  return { targets, faults };
}

/** Lists for the blackbox exporter hold whole URLs. Any other target gets the URL that Prometheus would scrape. */
function targetOf(address: string, labels: Labels): Target | undefined {
  const isUrl = address.includes("://");
  const written = isUrl ? address : `${labels.__scheme__ ?? "http"}://${address}`;
  if (!URL.canParse(written) || (!isUrl && /[/?#]/.test(address))) return undefined;
  const url = new URL(written);
  if (!isAddress(bareHost(url.hostname)) || url.username + url.password !== "") return undefined;
  if (!isUrl) {
    url.pathname = labels.__metrics_path__ ?? "/metrics";
    for (const [name, value] of Object.entries(labels)) {
      if (name.startsWith("__param_")) url.searchParams.set(name.slice("__param_".length), value);
    }
  }
  const port = Number(url.port) || { "http:": 80, "https:": 443 }[url.protocol];
  return { url, port, labels: { __address__: address, ...labels } };
}

/**
 * A target is known by its address and its job, so that its checks keep their state when other labels change. Targets
 * that share both are numbered, unless they are the same in every way. `idStart` is what their IDs begin with.
 */
export function servicesOf(idStart: string, lists: Iterable<readonly [scope: string, readonly Target[]]>): Service[] {
  const variantsByName = new Map<string, Set<string>>();
  const services: Service[] = [];
  for (const [scope, targets] of lists) {
    for (const target of targets) {
      const { url, labels } = target;
      const name = [url.host + (labels.__address__?.includes("://") ? pathOf(url) : ""), idPart(labels.job ?? "")];
      const stem = name.filter(Boolean).join("/");
      const variants = variantsByName.get(stem) ?? new Set();
      const variant = JSON.stringify([url, ...tagsOf(labels).sort()]);
      if (variants.has(variant)) continue;
      variantsByName.set(stem, variants.add(variant));
      services.push(serviceOf(target, idStart, variants.size === 1 ? stem : `${stem}#${variants.size}`, scope));
    }
  }
  return services;
}

function pathOf({ pathname }: URL): string {
  return pathname.replace(/\/$/, "").replaceAll("|", "%7C");
}

/** As in Prometheus, the labels that start with `__` serve only to pick and reach the target. */
function tagsOf(labels: Labels): string[] {
  return plainTags(Object.entries(labels).flatMap(([key, value]) => (key.startsWith("__") ? [] : `${key}:${value}`)));
}

function serviceOf({ url, port, labels }: Target, idStart: string, name: string, scope: string): Service {
  const host = bareHost(url.hostname);
  const instance = labels.__address__?.includes("://") ? url.origin + url.pathname : labels.__address__;
  return {
    id: idStart + name,
    scope,
    adIdentifiers: [idStart + name],
    hosts: { target: host },
    hostname: host,
    ports: port === undefined ? [] : [{ port }],
    tags: tagsOf({ instance: instance ?? "", ...labels }),
    object: { kind: "Target", namespace: "", name, labels, annotations: {}, url: url.href },
  };
}
