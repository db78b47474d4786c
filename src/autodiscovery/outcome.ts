/** What can become of a config, and what the user is told in each case. */
import type { Config } from "../integration/config.js";
import { parseServiceId } from "../integration/origin.js";
import type { Problem } from "../integration/problem.js";
import { isList } from "../integration/value.js";
import { messageOf } from "../runtime/errors.js";
import type { Service } from "./listener.js";
import { overrideOf } from "./opt-out.js";
import { tagsFor } from "./resolve.js";
import { ResolveError, usesOf } from "./substitute.js";

/** A problem before its source and its position are added. */
export interface Note extends Omit<Problem, "source"> {
  readonly variable?: string;
}

export interface Outcome {
  readonly state: "scheduled" | "overridden" | "waiting" | "failed" | "refused";
  /** Only a scheduled outcome has a config, and every other has a reason. */
  readonly config?: Config;
  readonly reason?: string;
  readonly notes: readonly Note[];
}

export function refusal(message: string, notes: readonly Note[]): Outcome {
  return { state: "refused", reason: message, notes: [...notes, { severity: "error", message }] };
}

export function failure(error: unknown, { name }: Config, service: Service | undefined): Outcome {
  if (!(error instanceof ResolveError)) {
    const message = `Cannot load ${name}${service ? ` for ${service.id}` : ""}. ${messageOf(error)}`;
    return { state: "failed", reason: message, notes: [{ severity: "error", message }] };
  }
  const { message, variable, waiting } = error;
  // Every pod is unready for a while, and an excluded service (a finished init container, say) would run nothing anyway.
  const isHarmless = (waiting && variable === undefined) || service?.metricsExcluded;
  const notes: Note[] = isHarmless ? [] : [{ severity: waiting ? "warning" : "error", message, variable }];
  return { state: waiting ? "waiting" : "failed", reason: message, notes };
}

/** The outcome of a template that is not even resolved for this service, if that is so. */
export function withheld(template: Config, service: Service): Outcome | undefined {
  const { object } = service;
  const override = overrideOf(template, object);
  const reason = override?.isAllowed ? override.reason : overrideReason(template, service);
  if (reason !== undefined) return { state: "overridden", reason, notes: [] };
  if (object?.skipped === undefined) return undefined;
  const message = `${template.name} leaves out a part of the ${object.kind} ${object.namespace}/${object.name}. ${object.skipped}`;
  return { state: "waiting", reason: message, notes: [{ severity: "warning", message }] };
}

export function warningsOf(template: Config, service: Service): Note[] {
  const refused = overrideOf(template, service.object);
  const notes = [...portWarnings(template, service), ...tagWarnings(template, service)];
  return refused === undefined ? notes : [...notes, { severity: "warning", message: refused.reason }];
}

/** Says why a service's annotations override a file's template, if they do. */
function overrideReason({ provider, name }: Config, { id, checkNames }: Service): string | undefined {
  if (provider !== "file" || checkNames === undefined) return undefined;
  if (checkNames.length === 0 || (checkNames.length === 1 && checkNames[0] === "")) {
    return `The annotations of ${id} list no checks, which turns every file template off for it.`;
  }
  return checkNames.includes(name) ? `The annotations of ${id} configure ${name} themselves.` : undefined;
}

function tagWarnings(template: Config, service: Service): Note[] {
  const odd = template.instances.findIndex(
    ({ tags = null }) => tags !== null && !(isList(tags) && tags.every((tag) => typeof tag === "string")),
  );
  if (odd < 0 || tagsFor(template, service).length === 0) return [];
  const message = `Tags that are not strings in a list are dropped from instances[${odd}] of ${template.name}. Write them as ["key:value"].`;
  return [{ severity: "warning", message }];
}

/** Datadog counts an endpoint's ports in the order of the Endpoints object, which no EndpointSlice shows. */
function portWarnings(template: Config, { id, ports = [] }: Service): Note[] {
  if (ports.length < 2 || parseServiceId(id).kind !== "endpoint") return [];
  const variable = [...usesOf(template)].find(({ name }) => /^port(_\d+)?$/.test(name))?.name;
  if (variable === undefined) return [];
  const chosen = variable === "port" ? ports.at(-1) : ports[Number(variable.slice("port_".length))];
  const byName = `Write %%port_${chosen?.name}%%, or the name of another port`;
  const fix = template.origin.kind === "prometheus" ? "Set prometheus.io/port" : byName;
  const message = `%%${variable}%% of ${template.name} is ${chosen?.port}, but these endpoints have several ports, in an order that may differ from Datadog's. ${fix}.`;
  return [{ severity: "warning", message, variable }];
}
