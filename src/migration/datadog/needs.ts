/** What checks use beside their own text: variables, secrets, and the files of the machine that runs them. */
import type { AgentContext } from "../../agent/context.js";
import { discoverOffline } from "../../agent/offline.js";
import { findLocalAccess, type LocalAccess } from "../../autodiscovery/local-access.js";
import type { Config } from "../../integration/config.js";
import { secretsIn } from "../../integration/scrub.js";
import { canonicalJson, isMapping, type Value } from "../../integration/value.js";
import { silentLogger } from "../../runtime/logger.js";
import { handlesOf } from "../../secrets/handles.js";
import { refuseUnreadManifests } from "../documents.js";

/** What one config of a Service's annotations uses. */
export interface AnnotationUse {
  readonly source: string;
  readonly namespace: string;
  readonly variables: readonly string[];
  readonly secretVariables: readonly string[];
  readonly handles: readonly string[];
  readonly accesses: readonly LocalAccess[];
}

export function variablesIn(value: Value): string[] {
  return Array.from(canonicalJson(value).matchAll(/%%env_([\w.-]+)%%/g), ([, name]) => name as string);
}

/** The variables that stand where a secret would, as in `password: "%%env_PG%%"`. Their names may not tell. */
export function secretVariablesIn(value: Value): string[] {
  return variablesIn(secretsIn(value));
}

/** Whether it holds a secret itself, and not only the handle or the variable that gives one. */
export function hasPlainSecret(value: Value): boolean {
  return secretsIn(value).some((secret) => !/ENC\[|%%env_|^\s*(true|false)?\s*$/i.test(secret));
}

/** Reads the annotations of the Services in `--manifests`. Those of pods stay with Datadog's node Agents. */
export async function readAnnotations(context: AgentContext, stdin: Uint8Array | undefined): Promise<AnnotationUse[]> {
  // With no listener, every template stays as it is written, and no limit refuses it.
  const settings = { ...context.settings, listeners: [], extra_listeners: [], "python.enabled": false };
  const { unresolved, problems, catalog } = await discoverOffline(
    { ...context, settings, log: silentLogger },
    { stdin },
  );
  refuseUnreadManifests(problems);

  function useOf({ name, instances, initConfig, source, tenant }: Config): AnnotationUse {
    const schema = catalog.schema(name);
    const accesses = instances.flatMap((instance) => findLocalAccess(instance, schema?.instance));
    if (isMapping(initConfig)) accesses.push(...findLocalAccess(initConfig, schema?.initConfig));
    const all = [instances, initConfig];
    const handles = handlesOf(all).map((handle) => handle.replaceAll("%%kube_namespace%%", tenant));
    return {
      source,
      namespace: tenant,
      variables: variablesIn(all),
      secretVariables: secretVariablesIn(all),
      handles,
      accesses,
    };
  }
  return unresolved
    .filter(({ origin }) => origin.kind === "annotation" && origin.object?.kind === "Service")
    .map(useOf);
}
