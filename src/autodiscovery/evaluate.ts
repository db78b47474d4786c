/** Decides what one config comes to, for one service or for none. It keeps no state. */
import { buildConfig, type Config, shareInstances } from "../integration/config.js";
import { parseServiceId } from "../integration/origin.js";
import type { Problem } from "../integration/problem.js";
import { isList, type Mapping, type Value } from "../integration/value.js";
import { messageOf } from "../runtime/errors.js";
import { resolveFor, tagsFor } from "./config-resolver.js";
import type { Service } from "./listener.js";
import { ResolveError, substituter, usesOf } from "./substitute.js";
import type { EnvironmentOptions } from "./variables.js";

export interface Review {
  readonly problems: readonly Problem[];
  /** The config is not scheduled. */
  readonly refused: boolean;
}

export interface EvaluationOptions extends EnvironmentOptions {
  /** Sees each config, resolved if it was a template, before it is scheduled. By default all pass. */
  readonly review?: (config: Config) => Review;
}

/** A problem that does not know its place yet. */
export interface Note extends Omit<Problem, "source"> {
  readonly variable?: string;
}

export type Outcome = { readonly notes: readonly Note[] } & (
  | { readonly state: "scheduled"; readonly config: Config }
  | { readonly state: "overridden" | "waiting" | "failed" | "refused"; readonly reason: string }
);

const none: readonly never[] = [];

/** `earlier` is what it came to last time. It saves memory, and changes no outcome. */
export function evaluate(
  input: Config,
  service: Service | undefined,
  options: EvaluationOptions,
  earlier?: Config,
): Outcome {
  const override = service && overrideOf(input, service);
  if (override !== undefined) return { state: "overridden", reason: override, notes: none };
  try {
    const { config, notes } = service ? resolve(input, service, options, earlier) : readEnvironment(input, options);
    const { problems = none, refused = false } = options.review?.(config) ?? {};
    const all = problems.length === 0 ? notes : [...notes, ...problems];
    if (!refused) return { state: "scheduled", config, notes: all };
    const reason = problems.find(({ severity }) => severity === "error")?.message;
    return reason === undefined ? refusal(`${input.name} was refused.`, all) : { state: "refused", reason, notes: all };
  } catch (error) {
    if (!(error instanceof ResolveError)) {
      const message = `Cannot load ${input.name}${service ? ` for ${service.id}` : ""}. ${messageOf(error)}`;
      return { state: "failed", reason: message, notes: [{ severity: "error", message }] };
    }
    const { message, variable, waiting } = error;
    // Nothing would run anyway, as for an init container that has finished and declares no port.
    if (service?.metricsExcluded) return { state: waiting ? "waiting" : "failed", reason: message, notes: none };
    if (!waiting) return { state: "failed", reason: message, notes: [{ severity: "error", message, variable }] };
    // Every pod is unready for a while, and that is no problem.
    const notes: readonly Note[] = variable === undefined ? none : [{ severity: "warning", message, variable }];
    return { state: "waiting", reason: message, notes };
  }
}

export function refusal(message: string, notes: readonly Note[]): Outcome {
  return { state: "refused", reason: message, notes: [...notes, { severity: "error", message }] };
}

function overrideOf({ provider, name }: Config, { id, checkNames }: Service): string | undefined {
  if (provider !== "file" || checkNames === undefined) return undefined;
  if (checkNames.length === 0 || (checkNames.length === 1 && checkNames[0] === "")) {
    return `The annotations of ${id} list no checks, which turns every file template off for it.`;
  }
  return checkNames.includes(name) ? `The annotations of ${id} configure ${name} themselves.` : undefined;
}

interface Prepared {
  readonly config: Config;
  readonly notes: readonly Note[];
}

function resolve(
  template: Config,
  service: Service,
  options: EnvironmentOptions,
  earlier: Config | undefined,
): Prepared {
  const config = resolveFor(template, service, options);
  if (earlier !== undefined) shareInstances(config, earlier);
  const notes = portNotes(template, service);
  const odd = template.instances.findIndex(
    ({ tags = null }) => tags !== null && !(isList(tags) && tags.every((tag) => typeof tag === "string")),
  );
  if (odd < 0 || tagsFor(template, service).length === 0) return { config, notes };
  const message = `Tags that are not strings in a list are dropped from instances[${odd}] of ${template.name}. Write them as ["key:value"].`;
  return { config, notes: [...notes, { severity: "warning", message }] };
}

/** Datadog counts an endpoint's ports in the order of the Endpoints object, which no EndpointSlice shows. */
function portNotes(template: Config, { id, ports = none }: Service): readonly Note[] {
  if (ports.length < 2 || parseServiceId(id).kind !== "endpoint") return none;
  const variable = [...usesOf(template)].find(({ name }) => /^port(_\d+)?$/.test(name))?.name;
  if (variable === undefined) return none;
  const chosen = variable === "port" ? ports.at(-1) : ports[Number(variable.slice("port_".length))];
  const named =
    template.origin.kind === "prometheus"
      ? "Set prometheus.io/port"
      : `Write %%port_${chosen?.name}%%, or the name of another port`;
  const message = `%%${variable}%% of ${template.name} is ${chosen?.port}, but these endpoints have several ports, in an order that may differ from Datadog's. ${named}.`;
  return [{ severity: "warning", message, variable }];
}

/**
 * A file that is not a template may still read the environment. As in Datadog, it runs even if that fails,
 * with the failing section and all later ones as they were written.
 */
function readEnvironment(file: Config, environment: EnvironmentOptions): Prepared {
  if (file.provider !== "file") return { config: file, notes: none };
  const substitute = substituter(file, { service: undefined, tenant: file.tenant, environment });
  const notes: Note[] = [];
  const attempt = (section: Value): Value => {
    try {
      return notes.length === 0 ? substitute(section) : section;
    } catch (error) {
      if (!(error instanceof ResolveError)) throw error;
      const message = `${error.message} That section and the later ones run as they are written.`;
      notes.push({ severity: "warning", message, variable: error.variable });
      return section;
    }
  };
  const initConfig = attempt(file.initConfig);
  const instances = file.instances.map(attempt) as Mapping[];
  const logs = attempt(file.logs);
  const same =
    initConfig === file.initConfig && logs === file.logs && instances.every((item, i) => item === file.instances[i]);
  return { config: same ? file : buildConfig({ ...file, initConfig, instances, logs }), notes };
}
