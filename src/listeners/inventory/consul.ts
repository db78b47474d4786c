import PQueue from "p-queue";
import type { Service, ServiceListener, ServiceSink } from "../../autodiscovery/listener.js";
import { serviceIdOf } from "../../integration/origin.js";
import type { Problem } from "../../integration/problem.js";
import { sleep } from "../../runtime/clock.js";
import { runTogether } from "../../runtime/loops.js";
import { type CatalogOptions, ConsulCatalog, type ConsulInstance } from "./consul-catalog.js";
import { idPart, isAddress, plainTags, ServiceList } from "./entries.js";

interface ConsulOptions extends CatalogOptions {
  /** The only services to read. Empty for all. */
  readonly services: readonly string[];
}

const concurrentReads = 8;
/** After a round of reads, the next waits this many times as long as it took, which bounds the load on Consul. */
const restFactor = 4;
const shortestRestMs = 250;

/**
 * A service for each instance in Consul's catalog, healthy or not.
 *
 * Two blocking queries say when any service or node has changed, and then every service is read again. A query for
 * each service would need a connection for each, and a Consul agent allows a client only 200.
 */
export function consulListener(options: ConsulOptions): ServiceListener {
  return { name: "consul", listen: (sink, signal) => follow(options, sink, signal) };
}

async function follow(options: ConsulOptions, sink: ServiceSink, parent: AbortSignal): Promise<void> {
  const catalog = new ConsulCatalog(options);
  const known = new ServiceList(sink);
  const rounds = new PQueue({ concurrency: 1 });
  const latest: { services?: readonly string[]; nodes?: readonly string[] } = {};

  const readAll = async (signal: AbortSignal): Promise<void> => {
    if (latest.services === undefined || latest.nodes === undefined) return;
    const startedMs = performance.now();
    const names = latest.services.filter((name) => options.services.length === 0 || options.services.includes(name));
    const reads = names.map((name) => () => catalog.instances(name, signal));
    const instances = (await new PQueue({ concurrency: concurrentReads }).addAll(reads)).flat();
    known.replace(instances.filter(hasAddress).map(serviceOf));
    sink.report("consul", instances.filter((instance) => !hasAddress(instance)).map(addressProblem));
    sink.synced();
    await sleep(Math.max(restFactor * (performance.now() - startedMs), shortestRestMs), signal);
  };
  const watch = (kind: keyof typeof latest) => async (signal: AbortSignal) => {
    for (let index = 0; !signal.aborted; ) {
      ({ index, names: latest[kind] } = await catalog.list(kind, index, signal));
      await rounds.add(() => readAll(signal));
    }
  };
  await runTogether([watch("services"), watch("nodes")], parent).finally(() => catalog.close());
}

const addressOf = ({ ServiceAddress, Address }: ConsulInstance): string => ServiceAddress || Address;
const hasAddress = (instance: ConsulInstance): boolean => isAddress(addressOf(instance));
const pathOf = ({ ServiceName, Node, ServiceID }: ConsulInstance): string =>
  [ServiceName, Node, ServiceID].map(idPart).join("/");

function addressProblem(instance: ConsulInstance): Problem {
  const address = JSON.stringify(addressOf(instance).slice(0, 100));
  const message = `It gets no checks, since ${address} is not an address. Register it with a host name or an IP address.`;
  return { severity: "warning", source: serviceIdOf("consul", pathOf(instance)), message };
}

function serviceOf(instance: ConsulInstance): Service {
  const { ServiceName, ServiceID, ServicePort, ServiceTags, ServiceMeta, Node, NodeMeta, Datacenter } = instance;
  const id = serviceIdOf("consul", pathOf(instance));
  const own = [`consul_service:${ServiceName}`, `consul_service_id:${ServiceID}`, `consul_node:${Node}`];
  const tags = [...own, `consul_datacenter:${Datacenter}`];
  const written = [
    ...Object.entries(ServiceMeta).map(([key, value]) => `${key}:${value}`),
    ...ServiceTags.map((tag) => tag.replace(/[=:]/, ":")),
    ...Object.entries(NodeMeta).map(([key, value]) => `node_meta_${key}:${value}`),
  ];
  // No instance may pass for one of another service, and so draw that service's templates to itself.
  const labels = [...tags, ...written.filter((tag) => !/^consul_(service|service_id|node|datacenter)(:|$)/.test(tag))];
  return {
    id,
    adIdentifiers: [id, serviceIdOf("consul", ServiceName)],
    hosts: { consul: addressOf(instance) },
    hostname: isAddress(Node) ? Node : undefined,
    ports: ServicePort === 0 ? [] : [{ port: ServicePort }],
    tags: plainTags(tags),
    object: { kind: "Consul", namespace: "", name: pathOf(instance), labels: {}, annotations: {}, tags: labels },
  };
}
