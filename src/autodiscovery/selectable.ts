/** Lists what selectors can pick, and what each template makes of it. */
import type { Config } from "../integration/config.js";
import type { SelectorKind } from "../integration/template-selector.js";
import type { AutoConfig } from "./auto-config.js";
import type { ConfigResolver, Match } from "./config-resolver.js";
import type { Entry } from "./inventory.js";
import type { SelectableObject, Service } from "./listener.js";
import { listedScope, selectorKey, serviceKeys, targetsOf, templateKeys, whyNotSelected } from "./selection.js";

/**
 * Has every object of these kinds watched, also where no template is for it, until the returned function is called.
 * They have been read once `autoConfig.whenTried()` resolves.
 */
export function watchKinds(autoConfig: AutoConfig, kinds: readonly SelectorKind[]): () => void {
  const { templates } = autoConfig.resolver;
  const holder = {};
  const hold = (isHeld: boolean): void =>
    autoConfig.enqueue(() => {
      for (const kind of kinds) templates.hold(selectorKey(kind, listedScope), holder, isHeld);
    });
  hold(true);
  return () => hold(false);
}

/** A template with a selector that is not for a service, and why. */
interface Miss {
  readonly template: Config;
  readonly reason: string;
}

/** The templates of a service's kind that do not pick it. */
function missesOf({ templates }: ConfigResolver, service: Service): Miss[] {
  return serviceKeys(service).flatMap((key) =>
    [...templates.ownersOf(key)].flatMap(({ config: template }) => {
      const reason = whyNotSelected(template, service);
      return reason === undefined ? [] : { template, reason };
    }),
  );
}

/** The first `limit` misses, once for each object and with that object's name in the reason. */
export function missesAmong(services: readonly Service[], resolver: ConfigResolver, limit: number): Miss[] {
  const misses: Miss[] = [];
  const seen = new Set<string>();
  for (const service of services) {
    const { object } = service;
    if (misses.length >= limit) break;
    if (object === undefined) continue;
    // A Service stands for its endpoints too, of which it may have none.
    for (const each of object.kind === "Service" ? [object, asEndpoints(object)] : [object]) {
      const subject = subjectOf(each);
      if (seen.has(subject)) continue;
      seen.add(subject);
      for (const { template, reason } of missesOf(resolver, { ...service, object: each })) {
        misses.push({ template, reason: `It is not for ${subject}. ${reason}` });
      }
    }
  }
  return misses.slice(0, Math.max(limit, 0));
}

function subjectOf({ kind, namespace, name, container }: SelectableObject): string {
  const path = [namespace, name, container?.name].filter(Boolean).join("/");
  return kind === "Endpoints" ? `the endpoints of ${path}` : `the ${kind} ${path}`;
}

/** For a template that picks nothing: what it is for, and why that is not one of the objects that there are. */
export function whyNothingIsSelected(template: Config, { servicesByIdentifier }: ConfigResolver): string {
  const [key = ""] = templateKeys(template);
  const [first] = servicesByIdentifier.get(key);
  const opening = `It is for ${targetsOf(template)}${template.tenant === "" ? "" : ` in the namespace ${template.tenant}`}`;
  if (first?.service?.object === undefined) return `${opening}, and there is none.`;
  return `${opening}, and none fits. Take ${subjectOf(first.service.object)}. ${whyNotSelected(template, first.service) ?? ""}`;
}

/** A Service as the templates of the kind `Endpoints` see it. */
export function asEndpoints(object: SelectableObject): SelectableObject {
  return { ...object, kind: "Endpoints", ownChecks: object.endpointChecks };
}

/** It costs as much as there are services which the entry might be for. */
export function matchesOf({ servicesByIdentifier }: ConfigResolver, entry: Entry): Match[] {
  const services = new Set(templateKeys(entry.config).flatMap((key) => [...servicesByIdentifier.get(key)]));
  return [entry, ...services].flatMap(({ matches }) => matches.filter((match) => match.entry === entry));
}
