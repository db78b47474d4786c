import { type AnnotatedChecks, readChecks } from "../annotations/checks.js";
import { type Exclusions, exclusionKeys, splitImage } from "../annotations/exclusion.js";
import type { Fault, Place } from "../annotations/fault.js";
import { adPrefix, checkKeys, type KeyScope } from "../annotations/keys.js";
import { portKey, type Scraper } from "../annotations/prometheus.js";
import type { TagRules } from "../metadata-tags.js";
import { type Metadata, metadataOf } from "./metadata.js";
import { manifestPlaceOf, reuse, scopeOf } from "./object-cache.js";
import {
  annotatedTags,
  containerTags,
  levelsOf,
  type Owner,
  podTags,
  rootOwnerOf,
  type Tag,
  type TagLevels,
} from "./pod-tags.js";
import { fingerprintOf, type NamedPort, readScraped, type Scraped, withFaults } from "./services.js";
import type { KubeContainer, KubePod } from "./shapes.js";

/** Each part keeps its reference for as long as its content is the same. */
export interface PodRecord {
  readonly scope: string;
  readonly place: Place;
  readonly identity: PodIdentity;
  readonly target: PodTarget;
  readonly declared: Declared;
  readonly scraped: Scraped | undefined;
}

/** What templates depend on, beside the annotations. */
interface PodIdentity {
  readonly namespace: string;
  readonly name: string;
  readonly uid: string;
  /** By container name. One that the runtime has not created has none. */
  readonly containerIds: ReadonlyMap<string, string>;
  /** The container that declares the port of the Prometheus annotation. */
  readonly scrapedContainer: string | undefined;
}

interface PodTarget {
  readonly ip: string | undefined;
  readonly ready: boolean;
  /** It has an address and is not ending, whether or not it is ready. */
  readonly isRunning: boolean;
  readonly metadata: Metadata;
  /** The Deployment or CronJob behind its owner, or else that owner. */
  readonly rootOwner: Owner;
  readonly ports: readonly NamedPort[];
  readonly tags: TagLevels;
  /** Those that exist and are not excluded. */
  readonly containers: readonly ContainerTarget[];
}

interface ContainerTarget {
  readonly id: string;
  readonly name: string;
  readonly image: string;
  /** It is not down when it is excluded, or when its pod has finished or is being deleted. */
  readonly container: { readonly path: string; readonly isDown: boolean };
  readonly adIdentifiers: readonly string[];
  readonly ports: readonly NamedPort[];
  readonly tags: TagLevels;
  readonly checkNames: readonly string[] | undefined;
  readonly metricsExcluded: boolean;
  readonly logsExcluded: boolean;
}

interface Declared {
  readonly fingerprint: string;
  /** Those of no one container. */
  readonly faults: readonly Fault[];
  readonly tags: readonly Tag[];
  readonly containers: ReadonlyMap<string, DeclaredContainer>;
}

interface DeclaredContainer {
  readonly checkId: string | undefined;
  readonly checks: AnnotatedChecks | undefined;
  /** While `checks` is broken, what it replaced. */
  readonly lastGood: AnnotatedChecks | undefined;
  readonly tags: readonly Tag[];
}

interface PodOptions {
  readonly exclusions: Exclusions;
  readonly scraper: Scraper | undefined;
  readonly tagRules?: TagRules | undefined;
  /** Unix milliseconds. */
  readonly now: () => number;
}

/** Datadog's `container_exclude_stopped_age`. Nothing runs for a stopped container either way. */
const stoppedAgeMs = 22 * 3_600_000;
/** Webhooks add these when a pod is created, so its manifest does not list them. */
const injectedContainers = ["istio-proxy", "linkerd-proxy", "vault-agent", "daprd", "consul-dataplane", "kuma-sidecar"];

export function slimPod(pod: KubePod, last: PodRecord | undefined, options: PodOptions): PodRecord {
  const { name, namespace = "", uid = "", annotations = {} } = pod.metadata;
  const { phase, podIP, conditions = [], containerStatuses = [], initContainerStatuses = [] } = pod.status ?? {};
  const previous = last?.identity.uid === uid ? last : undefined;
  const containers = [...(pod.spec.containers ?? []), ...(pod.spec.initContainers ?? [])];
  const statuses = new Map([...containerStatuses, ...initContainerStatuses].map((status) => [status.name, status]));
  const declared = readDeclared(pod, containers, previous?.declared);
  const tags = [...podTags(pod), ...(options.tagRules?.entriesOf(pod.metadata) ?? []), ...declared.tags];

  const isReady = conditions.some(({ type, status }) => type === "Ready" && (status === "True" || status === true));
  const ready = phase === "Running" && (isReady || annotations[`${adPrefix}tolerate-unready`] === "true");
  const isEnding = pod.metadata.deletionTimestamp !== undefined || phase === "Succeeded" || phase === "Failed";
  const containerIds = new Map<string, string>();
  const targets: ContainerTarget[] = [];
  for (const container of containers) {
    const { containerID: id, imageID, state } = statuses.get(container.name) ?? {};
    if (!id) continue;
    containerIds.set(container.name, id);
    const { image = "" } = container;
    const candidate = { name: container.name, namespace, image };
    const isLongGone = options.now() - Date.parse(state?.terminated?.finishedAt ?? "") > stoppedAgeMs;
    if (isLongGone || options.exclusions.all(annotations, candidate)) continue;
    const own = declared.containers.get(container.name);
    const images = [image, splitImage(image).shortName].filter(isPlainIdentifier);
    const isExcluded = options.exclusions.metrics(annotations, candidate);
    const isDown = !isExcluded && !isEnding && (!ready || state?.waiting !== undefined);
    targets.push({
      id,
      name: container.name,
      image,
      container: { path: `${namespace}/${name}/${container.name}`, isDown },
      adIdentifiers: [...new Set([...(own?.checkId === undefined ? [] : [own.checkId]), id, ...images])],
      ports: portsOf([container]),
      tags: levelsOf([...tags, ...containerTags(pod, container, id, imageID), ...(own?.tags ?? [])]),
      checkNames: (own?.lastGood ?? own?.checks)?.names?.filter((check) => check !== ""),
      metricsExcluded: Boolean(state?.waiting ?? state?.terminated) || isExcluded,
      logsExcluded: options.exclusions.logs(annotations, candidate),
    });
  }
  const declaresPort = ({ ports = [] }: KubeContainer): boolean =>
    ports.some(({ containerPort }) => containerPort === Number(annotations[portKey]));
  const scrapedContainer = containers.find(declaresPort)?.name;
  return reuse(previous, {
    scope: scopeOf(pod),
    place: manifestPlaceOf(pod) ?? previous?.place ?? { object: `Pod ${namespace}/${name}` },
    identity: reuse(previous?.identity, { namespace, name, uid, containerIds, scrapedContainer }),
    target: reuse(previous?.target, {
      ip: podIP || undefined,
      ready,
      isRunning: phase === "Running" && Boolean(podIP) && !isEnding,
      metadata: metadataOf(pod),
      rootOwner: rootOwnerOf(pod.metadata.ownerReferences?.[0] ?? { kind: "Pod", name }),
      ports: portsOf(containers),
      tags: levelsOf(tags),
      containers: targets,
    }),
    declared,
    scraped: readScraped(annotations, options.scraper, previous?.scraped),
  });
}

function portsOf(containers: readonly KubeContainer[]): NamedPort[] {
  return containers
    .flatMap(({ ports = [] }) => ports.map(({ name = "", containerPort }) => ({ name, port: containerPort })))
    .sort((a, b) => a.port - b.port);
}

/** With `://` a pod could pass for another's container, and be sent the checks and secrets meant for that one. */
function isPlainIdentifier(identifier: string): boolean {
  return identifier !== "" && !identifier.includes("://");
}

function readDeclared(pod: KubePod, containers: readonly KubeContainer[], previous: Declared | undefined): Declared {
  const { annotations = {} } = pod.metadata;
  const names = containers.map(({ name }) => name);
  const fingerprint = `${fingerprintOf(annotations)} ${names.join()}`;
  if (fingerprint === previous?.fingerprint) return previous;

  const faults: Fault[] = [];
  const checkIds = new Map<string, string>();
  for (const name of names) {
    const key = `${adPrefix}${name}.check.id`;
    const checkId = annotations[key];
    if (checkId === undefined) continue;
    if (isPlainIdentifier(checkId)) checkIds.set(name, checkId);
    else faults.push({ severity: "error", key, reason: 'It may not be empty or hold "://". Write a plain name.' });
  }
  const keyFaults = checkKeys(annotations, keyScope(names, checkIds, manifestPlaceOf(pod) !== undefined));
  faults.push(...keyFaults.filter(({ breaks }) => breaks === undefined));
  const declared = names.map((name): [string, DeclaredContainer] => {
    const checkId = checkIds.get(name);
    const own = keyFaults.filter(({ breaks }) => breaks === (checkId ?? name));
    const checks = withFaults(readChecks(annotations, checkId ?? name), own);
    const before = previous?.containers.get(name);
    const lastGood = !checks?.broken ? undefined : before?.checks?.broken ? before.lastGood : before?.checks;
    return [name, { checkId, checks, lastGood, tags: annotatedTags(annotations, `${name}.tags`, faults) }];
  });
  return { fingerprint, faults, tags: annotatedTags(annotations, "tags", faults), containers: new Map(declared) };
}

function keyScope(names: readonly string[], checkIds: ReadonlyMap<string, string>, isManifest: boolean): KeyScope {
  const ids = [...new Set(names.map((name) => checkIds.get(name) ?? name))];
  const others = ["tags", "tolerate-unready", ...exclusionKeys(names)];
  others.push(...names.flatMap((name) => [`${name}.tags`, `${name}.check.id`]));
  return {
    ids,
    others,
    unknownId(id) {
      const checkId = checkIds.get(id);
      if (checkId !== undefined) {
        return { severity: "error", reason: `This container has a check.id, so write "${checkId}." for "${id}.".` };
      }
      if (id === "service" || id === "endpoints") {
        return { severity: "error", reason: "This annotation belongs on the Service, not on a pod. Move it there." };
      }
      if (isManifest && injectedContainers.includes(id)) {
        return { severity: "warning", reason: `It is not checked here, because "${id}" is added in the cluster.` };
      }
      const cause = id === "" ? "This key names no container" : `The pod has no container "${id}"`;
      return { severity: "error", reason: `${cause}. Use one of: ${ids.join(", ")}.` };
    },
  };
}
